/* The extents of one segment of a file: their encoding, and edits that need no I/O. */
#ifndef FS_VOLUME_RECORDS_MAP_H
#define FS_VOLUME_RECORDS_MAP_H

#include "engine/base/bytes.h"
#include "fs/volume/records/format.h"

/* Bytes [start, start + length) of the segment are bytes [skip, ...) of the decoded blob. */
struct file_extent {
    uint32_t start;
    uint32_t length;
    uint32_t skip;
    uint32_t decoded; /* the blob's length after decoding */
    uint8_t codec;
    struct store_blob blob;
};

enum {
    MAP_PIECES_MAX = 16, /* a write may be split into this many if free space is scattered */
    MAP_BLOCKS = SEGMENT_BYTES / CODEC_BLOCK,
    /* A write also breaks between blocks, and may split one extent. */
    MAP_CAPACITY = SEGMENT_EXTENTS_MAX + MAP_PIECES_MAX + MAP_BLOCKS,
};

/* In order and disjoint. Extents of one map may share a blob; two maps never do. */
struct map {
    uint32_t count;
    struct file_extent extents[MAP_CAPACITY];
};

static inline uint32_t file_extent_end(const struct file_extent *extent)
{
    return extent->start + extent->length;
}

struct store_blob blob_reference_read(struct reader *reader);
void blob_reference_write(struct writer *writer, const struct store_blob *blob);

bool map_decode(struct slice bytes, uint32_t extents_max, struct map *out);
void map_encode(const struct map *map, struct writer *out);

/* The bytes that are not holes. */
uint32_t map_bytes(const struct map *map);
uint32_t map_bytes_in_blob(const struct map *map, const struct store_blob *blob);
/* Whether no earlier extent has the same blob. */
bool map_is_first_use(const struct map *map, uint32_t index);

/*
 * map_cut() makes [from, to) a hole, and map_replace() puts an extent over whatever was there. Both
 * free, in `batch`, each blob that loses its last extent.
 */
void map_cut(struct map *map, uint32_t from, uint32_t to, struct store_batch *batch);
void map_replace(struct map *map, const struct file_extent *extent, struct store_batch *batch);

#endif
