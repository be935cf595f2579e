/* Compression of a file's extents. */
#ifndef FS_VOLUME_CODEC_H
#define FS_VOLUME_CODEC_H

#include "fs/volume/format.h"

enum {
    CODEC_BLOCK = 128 << 10 /* a compressed extent never crosses a multiple of this */
};

/* For one thread at a time. */
struct encoder;

/* What goes into one blob. */
struct encoded {
    struct slice stored; /* lasts until the encoder's next call */
    uint32_t decoded;
    uint8_t codec;
};

/* Level 0 compresses nothing. */
int encoder_create(uint32_t level, struct encoder **out);
void encoder_destroy(struct encoder *encoder);
/*
 * Encodes the front of `plain`, which starts at `start` in its segment: one block that shrinks, or
 * else all the blocks up to the next that does.
 */
int encoder_next(struct encoder *encoder, uint32_t start, struct slice plain, struct encoded *out);

#endif
