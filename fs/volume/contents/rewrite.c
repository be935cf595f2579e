/*
 * Writes blobs for a segment. A write only adds its own bytes; two rules then bound what that
 * costs, each by copying an amount that many earlier writes have paid for:
 *
 * 1. When a map has too many extents, the shortest run of a quarter of them becomes one, or with
 *    compression one for each block. It spans at most a third of the segment, so those are fewer.
 * 2. When less than half of a blob is still in use, that part moves out.
 */
#include <stdlib.h>

#include "fs/volume/contents/contents.h"

enum {
    PIECE_MIN = 4096, /* no blob is split, or moved, to gain less than this */
    MERGE_SHARE = 4,
};

static int write_extent(struct change *change, uint32_t start, const struct encoded *encoded,
                        struct file_extent *out)
{
    *out = extent_of(start, encoded);
    return store_batch_write_blob(change->batch, encoded->stored, &out->blob);
}

int map_write_encoded(struct change *change, struct map *map, uint32_t start,
                      const struct encoded *encoded)
{
    struct file_extent extent;
    const int result = write_extent(change, start, encoded, &extent);
    if (result == 0)
        map_replace(map, &extent, change->batch);
    return result;
}

int map_write(struct change *change, struct segment *segment, uint32_t start, struct slice bytes)
{
    ASSERT(start + bytes.length <= SEGMENT_BYTES);
    const uint64_t base = segment->index * SEGMENT_BYTES;
    const size_t shortest = max_u64(divide_up(bytes.length, MAP_PIECES_MAX), PIECE_MIN);
    size_t piece = bytes.length;
    for (uint32_t done = 0; done < bytes.length;) {
        const struct slice rest = slice_of(bytes.data + done, min_u64(piece, bytes.length - done));
        struct encoded encoded;
        int result = encoder_next(change->encoder, base + start + done, rest, &encoded);
        if (result != 0)
            return result;
        result = map_write_encoded(change, &segment->map, start + done, &encoded);
        if (result == 0)
            done += encoded.decoded;
        else if (result == -ENOSPC && encoded.decoded > shortest)
            piece = max_u64(encoded.decoded / 2, shortest);
        else
            return result;
    }
    return 0;
}

/* Writes all of the bytes or none, in one plain extent if they touch more blocks than `most`. */
static int replace_span(struct change *change, struct segment *segment, uint32_t start,
                        struct slice bytes, uint32_t most)
{
    struct map *map = &segment->map;
    const bool may_encode = divide_up(start % CODEC_BLOCK + bytes.length, CODEC_BLOCK) <= most;
    struct file_extent extents[MAP_BLOCKS];
    uint32_t count = 0;
    int result = 0;
    for (uint32_t done = 0; result == 0 && done < bytes.length;) {
        const struct slice rest = slice_of(bytes.data + done, bytes.length - done);
        struct encoded encoded = {rest, (uint32_t)rest.length, CODEC_PLAIN};
        if (may_encode)
            result = encoder_next(change->encoder, segment->index * SEGMENT_BYTES + start + done,
                                  rest, &encoded);
        if (result == 0)
            result = write_extent(change, start + done, &encoded, &extents[count]);
        count += result == 0;
        done += encoded.decoded;
    }
    /* Cutting first keeps the map from growing on the way. */
    if (result == 0)
        map_cut(map, start, start + (uint32_t)bytes.length, change->batch);
    for (uint32_t i = 0; i < count; i++) {
        if (result == 0)
            map_replace(map, &extents[i], change->batch);
        else
            store_batch_free_blob(change->batch, &extents[i].blob);
    }
    return result;
}

static uint32_t span_of(const struct map *map, uint32_t first, uint32_t count)
{
    return file_extent_end(&map->extents[first + count - 1]) - map->extents[first].start;
}

int map_merge(struct change *change, uint64_t ino, struct segment *segment, uint32_t first,
              uint32_t count)
{
    const struct map *map = &segment->map;
    ASSERT(count > 0 && first + count <= map->count);
    const uint32_t start = map->extents[first].start;
    const uint32_t length = span_of(map, first, count);
    uint8_t *bytes = malloc(length);
    if (bytes == NULL)
        return -ENOMEM;
    int result = map_read(change->volume, ino, map, start, start + length, bytes);
    if (result == 0)
        result = replace_span(change, segment, start, slice_of(bytes, length),
                              count > 1 ? count - 1 : 1);
    free(bytes);
    return result;
}

int map_recode(struct change *change, uint64_t ino, struct map *map, uint32_t index, bool *changed)
{
    struct volume *volume = change->volume;
    const struct file_extent extent = map->extents[index];
    ASSERT(file_extent_end(&extent) <= CODEC_BLOCK);
    struct encoded encoded;
    uint8_t *bytes = malloc(extent.length);
    if (bytes == NULL)
        return -ENOMEM;
    int result = map_read(volume, ino, map, extent.start, file_extent_end(&extent), bytes);
    if (result == 0)
        result =
            encoder_next(change->encoder, extent.start, slice_of(bytes, extent.length), &encoded);
    if (result == 0 && encoded_improves(volume->dictionaries, &encoded, &extent)) {
        result = map_write_encoded(change, map, extent.start, &encoded);
        *changed = true;
    }
    free(bytes);
    return result;
}

static uint32_t shortest_run(const struct map *map, uint32_t count)
{
    uint32_t best = 0;
    for (uint32_t first = 1; first + count <= map->count; first++)
        if (span_of(map, first, count) < span_of(map, best, count))
            best = first;
    return best;
}

static int bound_extents(struct change *change, uint64_t ino, struct segment *segment)
{
    const struct map *map = &segment->map;
    const uint32_t limit = change->volume->layout.extents_max;
    uint32_t count = limit / MERGE_SHARE + 1;
    while (map->count > limit) {
        const int result = map_merge(change, ino, segment, shortest_run(map, count), count);
        if (result == -ENOSPC && count > 2)
            count = 2;
        else if (result < 0)
            return result;
    }
    return 0;
}

/* The dead part of a compressed blob is taken to have shrunk as much as the rest. */
static bool is_mostly_dead(uint32_t live, const struct file_extent *extent)
{
    return live < extent->decoded / 2 &&
           (uint64_t)(extent->decoded - live) * extent->blob.length / extent->decoded >= PIECE_MIN;
}

int map_consolidate(struct change *change, uint64_t ino, struct segment *segment)
{
    const struct map *map = &segment->map;
    const int result = bound_extents(change, ino, segment);
    for (uint32_t i = 0; result == 0 && i < map->count; i++) {
        const struct file_extent *extent = &map->extents[i];
        /* This only saves space, so the edit stands if it cannot be done. */
        if (is_mostly_dead(extent->length, extent) &&
            is_mostly_dead(map_bytes_in_blob(map, &extent->blob), extent) &&
            map_merge(change, ino, segment, i, 1) < 0)
            break;
    }
    return result;
}
