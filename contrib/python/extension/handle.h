/*
 * A Python object that stands for one of the library's, and the calls that are made on it.
 *
 * The library's object is opened at its first use. The child of a fork() forgets the one that it
 * inherits, whose locks another thread may have held, and opens its own. The GIL guards all fields
 * that name no lock, and no thread holds the GIL while it may wait in the library.
 */
#ifndef CONTRIB_PYTHON_EXTENSION_HANDLE_H
#define CONTRIB_PYTHON_EXTENSION_HANDLE_H

#include <Python.h>
#include <phfs/volume.h>
#include <stdatomic.h>
#include <stdbool.h>

#include "engine/base/mutex.h"

enum {
    EXPLANATION_BYTES = 512
};

struct handle;

/* Both functions run without the GIL. */
struct handle_kind {
    const char *noun;
    int (*open)(struct handle *self, void **out);
    int (*close)(void *object);
};

struct handle {
    PyObject base;
    const struct handle_kind *kind; /* NULL before __init__() */
    struct handle *parent;          /* a reference; its object outlasts this one's */
    PyObject *label;                /* what errors call it */
    PyObject *name;                 /* owns `name_bytes` */
    const char *name_bytes;         /* what the library calls it */
    void *object;
    uint64_t forks;             /* of the process that `object` belongs to */
    bool is_bound_to_process;   /* a child must not open it again */
    _Atomic bool is_closed;     /* calls in progress see it, and give up */
    size_t calls;               /* in progress on it and on its descendants */
    struct handle *first_child; /* of those that have an object */
    struct handle *next_sibling;
    struct handle **link; /* the pointer to this in its parent's list */
    struct mutex lock;
    char explanation[EXPLANATION_BYTES] GUARDED_BY(lock); /* from the library's own threads */
};

/* Once, when the module is loaded. Like all here that give a bool, it raises if it gives false. */
bool handles_prepare(void);
/* Has close(), `closed` and _connect(), and is the base of the other types. */
extern PyType_Spec handle_spec;

/* `name` is a path as Python gives it, or NULL. It opens nothing. */
bool handle_init(struct handle *self, const struct handle_kind *kind, struct handle *parent,
                 PyObject *label, PyObject *name);
/* Opens the library's object unless that has been done in this process. */
bool handle_connect(struct handle *self);
/* Options whose reports become the explanations of this handle's errors. */
struct phfs_volume_options handle_options(struct handle *self);

/* What an error is about, which decides its class. */
enum subject {
    ABOUT_IMAGE,
    ABOUT_PATH,
    ABOUT_KEY
};

struct call {
    struct handle *handle;
    PyThreadState *thread;
    bool has_raised; /* in a signal handler or a supplier */
    char explanation[EXPLANATION_BYTES];
};

/* Gives the library's object and releases the GIL, or raises and gives NULL. */
void *call_begin(struct call *call, void *handle);
/* Takes the GIL again, and raises for the library's `result`. `label` may be NULL for the handle's.
 */
bool call_end(struct call *call, int result, enum subject subject, PyObject *label);
/* The same for a function that returns None. */
PyObject *call_end_with_none(struct call *call, int result, PyObject *path);
/* After call_end(): the exception for an entry that failed by itself. It is not raised. */
PyObject *call_error(struct call *call, int result, enum subject subject, PyObject *label);
/* Takes over the reference, which may be NULL after another failure. Gives NULL. */
PyObject *raise_error(PyObject *error);

#endif
