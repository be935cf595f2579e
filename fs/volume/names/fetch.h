/* Reads whole files by path, in two steps, between which the caller finds room for them. */
#ifndef FS_VOLUME_NAMES_FETCH_H
#define FS_VOLUME_NAMES_FETCH_H

#include "fs/volume/volume.h"

struct fetch {
    struct slice path;
    uint64_t length; /* never grows once the supplier has seen it */
    uint8_t *out;
    int error;
};

/* Sets `out` for each file without an error; NULL is -ENOMEM. A non-zero result ends the call. */
typedef int (*fetch_supplier)(void *context, struct fetch *files, size_t count);

/* Each file fails by itself. The call gives -ENOMEM, -EINTR or the supplier's result. */
int fetch_many(struct volume *volume, struct fetch *files, size_t count, fetch_supplier supply,
               void *context);
/* Also gives the file's error, and calls the supplier only if it finds the file. */
int fetch_one(struct volume *volume, struct fetch *file, fetch_supplier supply, void *context);

#endif
