/*
 * Reads whole files by path, one or many at a time. The rules at the top of <phfs/volume.h> hold.
 *
 * The caller supplies each buffer once the file's length is known, and owns it throughout, also
 * after a failure. Symlinks are followed. What is no regular file fails as in phfs_volume_read().
 *
 * On a read-only volume these calls remember the directories that they pass, and where the records
 * lie in the pages that they have checked. The pages themselves stay in the host's cache, which all
 * processes share. The notes take about 8 bytes a file, up to as much again as `cache_bytes`, and
 * up to 4 MiB for directories.
 */
#ifndef PHFS_BATCH_H
#define PHFS_BATCH_H

#include "volume.h"

#ifdef __cplusplus
extern "C" {
#endif

/* One file of a call. */
struct phfs_read {
    uint32_t size;    /* of this struct; the same in all of a call's entries */
    int32_t error;    /* set by the library: 0 or a negative errno value */
    uint64_t length;  /* set by the library; it shrinks if a writer cuts the file meanwhile */
    const char *path; /* set by the caller */
    void *buffer;     /* set by the supplier, to room for `length` bytes */
};

/*
 * Gives a buffer to each entry whose `error` is 0. One that is left NULL fails with -ENOMEM, unless
 * its file is empty. It runs at most once a call, on the calling thread, and must not call the
 * library. It returns 0 to go on, and anything else ends the call with that result.
 */
typedef int (*phfs_supplier)(void *context, struct phfs_read *reads, size_t count);

/*
 * Keeps 64 or more reads of the device or requests to the server in flight, and fetches each page
 * once. A path that fails sets only its own `error`. The call itself fails only as a whole, as with
 * -EINVAL, -ENOMEM or -EINTR, and then no buffer's contents are of use. `flags` must be 0.
 */
int phfs_volume_read_many(struct phfs_volume *volume, struct phfs_read *reads, size_t count,
                          uint32_t flags, phfs_supplier supply, void *context);

/* The same for one file, whose error it returns. It calls `supply` only if it finds the file. */
int phfs_volume_read_file(struct phfs_volume *volume, struct phfs_read *read, uint32_t flags,
                          phfs_supplier supply, void *context);

/*
 * Lets those two calls copy from a mapping of the image, so that a cached read makes no system call
 * and takes under half the time. They work all the same if this fails, as it does with -EOPNOTSUPP
 * unless the volume is local and read-only.
 *
 * It installs a handler for SIGBUS, so that an image that is cut short or unreadable still gives
 * -EIO. Any other SIGBUS goes to the handler that was there before. If the program later replaces
 * the handler or blocks the signal, reads notice within 10 ms and leave the mapping alone.
 */
int phfs_volume_map(struct phfs_volume *volume);

#ifdef __cplusplus
}
#endif

#endif
