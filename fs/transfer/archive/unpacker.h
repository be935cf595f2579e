/*
 * Decompresses gzip and zstd. libarchive is not used for these, because it ignores gzip's checksum
 * and refuses zstd's long windows.
 */
#ifndef FS_TRANSFER_ARCHIVE_UNPACKER_H
#define FS_TRANSFER_ARCHIVE_UNPACKER_H

#include "fs/transfer/common.h"

struct unpacker;

struct unpack_failure {
    const char *what; /* NULL if nothing failed */
    const char *cause;
};

/* Sets `*out` to NULL if `start` begins neither a gzip nor a zstd stream. Returns 0 or -ENOMEM. */
int unpacker_create(struct slice start, struct unpacker **out);
/*
 * Consumes bytes from `in`, and appends the result to `out`, a writer of fixed size. A stream is a
 * series of compressed members, and zeros may pad them.
 */
struct unpack_failure unpacker_run(struct unpacker *unpacker, struct slice *in, struct writer *out);
/* Whether a member is unfinished, so that the stream is truncated if it ends here. */
bool unpacker_is_in_member(const struct unpacker *unpacker);
void unpacker_destroy(struct unpacker *unpacker);

#endif
