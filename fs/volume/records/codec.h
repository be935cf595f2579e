/* Compression of a file's extents, and of the contents in its inode. */
#ifndef FS_VOLUME_RECORDS_CODEC_H
#define FS_VOLUME_RECORDS_CODEC_H

#include "fs/volume/records/dictionaries.h"
#include "fs/volume/records/records.h"

/* For one thread at a time. */
struct encoder;

/* What goes into one blob, or into an inode. */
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

/* The inode's contents then point to the encoded bytes. */
void inode_set_inline(struct inode *inode, const struct encoded *encoded);

/* Whether the codec needs a dictionary other than the current one. */
bool codec_is_outdated(const struct dictionaries *dictionaries, uint8_t codec);
/* Whether to store the encoded bytes in place of the extent that holds them. */
bool encoded_improves(const struct dictionaries *dictionaries, const struct encoded *encoded,
                      const struct file_extent *extent);

/* A quick test of fewer than 65,536 bytes, by how often each value occurs. */
bool codec_looks_random(struct slice bytes);

/* Level 0 compresses nothing. Each call uses the dictionary that is current then. */
int encoder_create(uint32_t level, const struct dictionaries *dictionaries, struct encoder **out);
void encoder_destroy(struct encoder *encoder);
/*
 * Encodes the front of `plain`, which starts at `start` in its file. If the first block shrinks,
 * the result is that block, compressed. Otherwise it is all the blocks before the next one that
 * shrinks, uncompressed.
 */
int encoder_next(struct encoder *encoder, uint64_t start, struct slice plain, struct encoded *out);
/*
 * Encodes all of a file's first bytes, at most PACKED_MAX. The result is meant for the inode if it
 * takes at most `room` bytes, and otherwise for one blob.
 */
int encoder_pack(struct encoder *encoder, struct slice plain, size_t room, struct encoded *out);

/*
 * These two cost one device read. They fail as store_read_blob() does, or with -EBADMSG, which they
 * do not report, if the blob is sound but does not decode to the length that the extent gives.
 */

/* All of a compressed extent's blob, decoded. The caller frees it; it is NULL on failure. */
int codec_read_block(struct store *store, struct dictionaries *dictionaries,
                     const struct file_extent *extent, uint8_t **out);
/* Bytes [from, to) of the segment, which lie within an extent of any codec. */
int codec_read(struct store *store, struct dictionaries *dictionaries,
               const struct file_extent *extent, uint32_t from, uint32_t to, uint8_t *out);

/* The bytes of a compressed extent, from its blob's. -EBADMSG as above. */
int codec_decode(struct dictionaries *dictionaries, const struct file_extent *extent,
                 const uint8_t *frame, uint8_t *out);
/* Bytes of a file that is not mapped, with zeros past those in its inode. -EBADMSG as above. */
int codec_read_inline(struct dictionaries *dictionaries, const struct inode *inode, uint64_t offset,
                      uint8_t *out, size_t length);

#endif
