/*
 * Writes blobs for a segment. A write only adds its own bytes; two rules then bound what that
 * costs, each by copying an amount that many earlier writes have paid for:
 *
 * 1. When a map has too many extents, the shortest run of a quarter of them becomes one.
 * 2. When less than half of a blob is still in use, that part moves out.
 */
#include <stdlib.h>

#include "fs/volume/internal.h"

enum {
    PIECE_MIN = 4096, /* no blob is split, or moved, to gain less than this */
    MERGE_SHARE = 4,
};

static int write_extent(struct change *change, struct map *map, uint32_t start, struct slice bytes)
{
    struct store_batch *batch = change->volume->batch;
    struct file_extent extent = {.start = start, .codec = CODEC_PLAIN};
    extent.length = extent.decoded = (uint32_t)bytes.length;
    const int result = store_batch_write_blob(batch, bytes, &extent.blob);
    if (result == 0)
        map_replace(map, &extent, batch);
    return result;
}

int map_write(struct change *change, struct map *map, uint32_t start, struct slice bytes)
{
    const size_t shortest = max_u64(divide_up(bytes.length, MAP_PIECES_MAX), PIECE_MIN);
    size_t piece = bytes.length;
    for (size_t done = 0; done < bytes.length;) {
        piece = min_u64(piece, bytes.length - done);
        const int result =
            write_extent(change, map, start + (uint32_t)done, slice_of(bytes.data + done, piece));
        if (result == 0)
            done += piece;
        else if (result == -ENOSPC && piece > shortest)
            piece = max_u64(piece / 2, shortest);
        else
            return result;
    }
    return 0;
}

static uint32_t span_of(const struct map *map, uint32_t first, uint32_t count)
{
    return extent_end(&map->extents[first + count - 1]) - map->extents[first].start;
}

int map_merge(struct change *change, uint64_t ino, struct map *map, uint32_t first, uint32_t count)
{
    const uint32_t start = map->extents[first].start;
    const uint32_t length = span_of(map, first, count);
    uint8_t *bytes = malloc(length);
    if (bytes == NULL)
        return -ENOMEM;
    int result = map_read(change->volume, ino, map, start, start + length, bytes);
    if (result == 0)
        result = write_extent(change, map, start, slice_of(bytes, length));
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

static int bound_extents(struct change *change, uint64_t ino, struct map *map)
{
    const uint32_t limit = change->volume->layout.extents_max;
    uint32_t count = limit / MERGE_SHARE + 1;
    while (map->count > limit) {
        const int result = map_merge(change, ino, map, shortest_run(map, count), count);
        if (result == -ENOSPC && count > 2)
            count = 2;
        else if (result < 0)
            return result;
    }
    return 0;
}

static bool is_mostly_dead(uint32_t live, uint32_t length)
{
    return live < length / 2 && length - live >= PIECE_MIN;
}

int map_settle(struct change *change, uint64_t ino, struct map *map)
{
    const int result = bound_extents(change, ino, map);
    for (uint32_t i = 0; result == 0 && i < map->count; i++) {
        const struct file_extent *extent = &map->extents[i];
        /* This only saves space, so the edit stands if it cannot be done. */
        if (is_mostly_dead(extent->length, extent->decoded) &&
            is_mostly_dead(map_bytes_in_blob(map, &extent->blob), extent->decoded) &&
            map_merge(change, ino, map, i, 1) < 0)
            break;
    }
    return result;
}
