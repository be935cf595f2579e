/*
 * Takes out of each entry what differs between copies of one tree. The access and change times
 * become the modification time, xattrs go in order of name, and the holes are exactly the aligned
 * blocks of 4 KiB that hold only zeros.
 */
#ifndef FS_TRANSFER_IMAGE_CANONICAL_SINK_H
#define FS_TRANSFER_IMAGE_CANONICAL_SINK_H

#include "fs/transfer/transfer.h"

/* The modification time that marks a directory which no source has listed. */
#define CANONICAL_UNLISTED INT64_MIN

struct canonical_rules {
    struct volume_clock clock; /* clamps the times, and dates the unlisted directories */
    bool omits_unlisted;
};

/*
 * Sends a volume's tree in that form, in an order that follows from its names and its secret alone.
 * Unless `digest` is NULL, all that is sent is folded into it. `sink` may be NULL.
 */
int canonical_send(struct volume *volume, const struct canonical_rules *rules,
                   const struct transfer_listener *listener, struct sink *sink, uint64_t *digest);

#endif
