/* The types of phfs._native, and the conversions that they share. */
#ifndef CONTRIB_PYTHON_EXTENSION_MODULE_H
#define CONTRIB_PYTHON_EXTENSION_MODULE_H

#include "contrib/python/extension/handle.h"

/* Each type is derived from Handle, except that Editor is from Volume. */
extern PyType_Spec volume_spec, editor_spec, file_spec, numbering_spec, pass_spec, load_spec;
extern PyTypeObject *volume_type, *numbering_type;

/* A path argument. The tuple of arguments keeps `given`, and `owner` keeps `bytes`. */
struct path {
    PyObject *given;
    PyObject *owner;
    const char *bytes;
};

/* Contents, from any object with the buffer protocol. */
struct contents {
    PyObject *owner;
    const char *bytes;
    size_t length;
};

void path_release(struct path *path);
void contents_release(struct contents *contents);

/* These are released at the end of their scope. */
#define SCOPED_PATH __attribute__((cleanup(path_release))) struct path
#define SCOPED_CONTENTS __attribute__((cleanup(contents_release))) struct contents

/* Converters for "O&". Unlike "I" and "K", those for numbers refuse what does not fit. */
int to_path(PyObject *given, struct path *out);
int to_contents(PyObject *given, struct contents *out);
int to_uint32(PyObject *given, uint32_t *out);
int to_uint64(PyObject *given, uint64_t *out);
/* From the value of `follow_symlinks`. */
int to_follow_flags(PyObject *given, uint32_t *out);

/* Bytes that are yet to be filled in. */
PyObject *new_bytes(uint64_t length);
/* Takes over `bytes`, and gives the first `length` of them. */
PyObject *cut_bytes(PyObject *bytes, size_t length);
/* Takes over both, and gives the list; or NULL, if the item is. */
PyObject *fill_list(PyObject *list, size_t index, PyObject *item);
/* The fields in the order of phfs._native.Attributes. */
PyObject *new_attributes(const struct phfs_volume_attr *attr);

/* Volume's __getitem__() and _read_many(). */
PyObject *volume_read_file(PyObject *self, PyObject *key);
PyObject *volume_read_files(PyObject *self, PyObject *arguments);

#endif
