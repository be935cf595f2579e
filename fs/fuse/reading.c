/* Requests that find a name or read a file. */
#include <errno.h>
#include <stdlib.h>

#include "fs/fuse/adapter.h"

static void on_lookup(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    struct volume_attr attr;
    const int error = volume_lookup(volume_of(request), parent, slice_of_string(name), &attr);
    if (error == -ENOENT) {
        /* Unlike the error, an entry for node 0 lets the kernel remember the miss. */
        const struct fuse_entry_param miss = {.entry_timeout = ADAPTER_CACHE_SECONDS};
        fuse_reply_entry(request, &miss);
    } else if (error < 0) {
        reply_status(request, error);
    } else {
        adapter_note_found(server_of(request), parent);
        reply_held(request, &attr);
    }
}

static void on_read(fuse_req_t request, fuse_ino_t ino, size_t length, off_t offset,
                    struct fuse_file_info *file)
{
    (void)file;
    handover_note_read(server_of(request), ino);
    char *bytes = malloc(length + 1);
    size_t done = 0;
    int error = -ENOMEM;
    if (bytes != NULL)
        error = volume_read(volume_of(request), ino, (uint64_t)offset, bytes, length, &done);
    if (error == 0) {
        const bool maybe_sparse = offset > 0 || done == length || memchr(bytes, 0, done) != NULL;
        error = adapter_note_cached(server_of(request), ino, maybe_sparse);
    }
    if (error < 0)
        reply_status(request, error);
    else
        fuse_reply_buf(request, bytes, done);
    free(bytes);
}

void adapter_add_reading(struct fuse_lowlevel_ops *ops)
{
    ops->lookup = on_lookup;
    ops->read = on_read;
}
