/* Loads a shared library on demand, so that a local image does not pay for linking it. */
#ifndef ENGINE_DEVICE_LIBRARY_H
#define ENGINE_DEVICE_LIBRARY_H

#include <stdbool.h>
#include <stddef.h>

enum {
    LIBRARY_FAILURE_MAX = 256
};

struct library_symbol {
    const char *name; /* NULL ends a list */
    void *pointer;    /* the address of the function pointer to set */
};

/* The library stays loaded for good. On failure, `failure` has the loader's words. */
bool library_load(const char *soname, const struct library_symbol *symbols,
                  char failure[LIBRARY_FAILURE_MAX]);

#endif
