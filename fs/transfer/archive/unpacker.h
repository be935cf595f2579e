/*
 * gzip and zstd, which we decompress ourselves: libarchive ignores the checksum of the one, and
 * refuses the long windows of the other.
 */
#ifndef FS_TRANSFER_ARCHIVE_UNPACKER_H
#define FS_TRANSFER_ARCHIVE_UNPACKER_H

#include "fs/transfer/common.h"

struct unpacker;

struct unpack_failure {
    const char *what; /* NULL if nothing failed */
    const char *cause;
};

/* Gives NULL for a stream that starts as neither does. Returns 0 or -ENOMEM. */
int unpacker_create(struct slice start, struct unpacker **out);
/* Takes bytes off `in`, and appends to a fixed writer. Zeros may pad a stream's members. */
struct unpack_failure unpacker_run(struct unpacker *unpacker, struct slice *in, struct writer *out);
/* Whether the stream must not end here. */
bool unpacker_is_in_member(const struct unpacker *unpacker);
void unpacker_destroy(struct unpacker *unpacker);

#endif
