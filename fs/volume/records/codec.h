/* Compression of a file's extents. */
#ifndef FS_VOLUME_RECORDS_CODEC_H
#define FS_VOLUME_RECORDS_CODEC_H

#include "fs/volume/records/map.h"

/* For one thread at a time. */
struct encoder;

/* What goes into one blob. */
struct encoded {
    struct slice stored; /* lasts until the encoder's next call */
    uint32_t decoded;
    uint8_t codec;
};

/* The extent that covers all of the encoded bytes. Its blob is not set yet. */
static inline struct file_extent extent_of(uint32_t start, const struct encoded *encoded)
{
    return (struct file_extent){.start = start,
                                .length = encoded->decoded,
                                .decoded = encoded->decoded,
                                .codec = encoded->codec};
}

/* Level 0 compresses nothing. */
int encoder_create(uint32_t level, struct encoder **out);
void encoder_destroy(struct encoder *encoder);
/*
 * Encodes the front of `plain`, which starts at `start` in its segment. If the first block shrinks,
 * the result is that block, compressed. Otherwise it is all the blocks before the next one that
 * shrinks, uncompressed.
 */
int encoder_next(struct encoder *encoder, uint32_t start, struct slice plain, struct encoded *out);

/*
 * These two cost one device read. They fail as store_read_blob() does, or with -EBADMSG, which they
 * do not report, if the blob is sound but does not decode to the length that the extent gives.
 */

/* All of a compressed extent's blob, decoded. The caller frees it; it is NULL on failure. */
int codec_read_block(struct store *store, const struct file_extent *extent, uint8_t **out);
/* Bytes [from, to) of the segment, which lie within an extent of any codec. */
int codec_read(struct store *store, const struct file_extent *extent, uint32_t from, uint32_t to,
               uint8_t *out);

/* The bytes of a compressed extent, from its blob's. -EBADMSG as above. */
int codec_decode(const struct file_extent *extent, const uint8_t *frame, uint8_t *out);

#endif
