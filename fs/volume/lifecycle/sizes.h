/* Adds up what the regular files hold and what they take, from a scan of the records. */
#ifndef FS_VOLUME_LIFECYCLE_SIZES_H
#define FS_VOLUME_LIFECYCLE_SIZES_H

#include "fs/volume/volume.h"

/* A file counts once, however many names it has, and not at all once it has none. */
struct volume_sizes {
    uint64_t files;
    uint64_t one_read_files; /* the page with its name has all of its contents */
    uint64_t content_bytes;  /* without holes */
    uint64_t stored_bytes;   /* in entries and blobs, after compression */
};

/*
 * Reads every page, and no blob. It is exact unless the volume changes meanwhile. `go_on` may be
 * NULL; if it returns false, the result is -EINTR. Damage gives -EIO.
 */
int volume_sizes(struct volume *volume, bool (*go_on)(void *context), void *context,
                 struct volume_sizes *out);

#endif
