#include "fs/volume/contents/hints.h"

#include <stdlib.h>

#include "engine/store/many.h"
#include "fs/volume/contents/contents.h"

enum {
    ENTRIES_MAX = 2048, /* for one call */
    SEARCH_ENDS = 1,
};

struct hints {
    struct store_blob_read *blobs;
    size_t count;
    size_t capacity;
};

/* Adds bytes [from, to) of a segment. */
static void add_map(struct hints *hints, const struct map *map, uint64_t from, uint64_t to)
{
    if (array_reserve(&hints->blobs, &hints->capacity, hints->count + map->count,
                      sizeof *hints->blobs) < 0)
        return;
    for (const struct file_extent *it = map->extents; it < map->extents + map->count; it++) {
        const uint64_t start = max_u64(it->start, from);
        const uint64_t end = min_u64(file_extent_end(it), to);
        if (start >= end)
            continue;
        const bool plain = it->codec == CODEC_PLAIN;
        hints->blobs[hints->count++] =
            (struct store_blob_read){.blob = it->blob,
                                     .from = plain ? (uint32_t)(it->skip + start - it->start) : 0,
                                     .length = plain ? (uint32_t)(end - start) : it->blob.length};
    }
}

static void send_hints(struct volume *volume, enum device_advice advice, struct hints *hints)
{
    store_advise(volume->store, advice, hints->blobs, hints->count);
    free(hints->blobs);
}

void hint_range(struct volume *volume, enum device_advice advice, const struct inode *inode,
                uint64_t from, uint64_t to)
{
    struct hints hints = {0};
    struct segment segment;
    for (uint64_t base = from - from % SEGMENT_BYTES;
         base < to && segment_load(volume, inode, base / SEGMENT_BYTES, &segment) == 0;
         base += SEGMENT_BYTES)
        add_map(&hints, &segment.map, count_down(from, base), to - base);
    send_hints(volume, advice, &hints);
}

struct head_search {
    const struct volume_layout *layout;
    struct heads *heads;
    struct hints hints;
    uint32_t entries;
};

static void move_on(struct heads *heads, uint64_t position)
{
    heads->positions = count_down(heads->positions, position - heads->position);
    heads->position = position;
}

static int visit_entry(void *context, struct slice key, struct slice value)
{
    struct head_search *search = context;
    struct heads *heads = search->heads;
    struct key_parts parts;
    struct inode inode;
    struct map map;
    if (!key_parse(key, &parts))
        return 0;
    move_on(heads, parts.hash);
    if (heads->positions == 0 || heads->hinted >= heads->wanted || search->entries++ == ENTRIES_MAX)
        return SEARCH_ENDS;
    if (inode_decode(search->layout, &parts, value, &inode) && S_ISREG(inode.attr.mode) &&
        inode.mapped && map_decode(inode.contents, search->layout->extents_max, &map)) {
        add_map(&search->hints, &map, 0, head_of(&inode));
        heads->hinted += head_of(&inode);
    }
    return 0;
}

void hint_heads(struct volume *volume, struct heads *heads)
{
    struct head_search search = {.layout = &volume->layout, .heads = heads};
    const struct key end = key_of(KEY_NAME, heads->directory + 1);
    while (heads->positions > 0) {
        const struct key from = key_of_name(heads->directory, heads->position, slice_empty());
        bool incomplete = false;
        if (store_scan_readable(volume->store, key_slice(&from), key_slice(&end), visit_entry,
                                &search, &incomplete) != 0)
            break;
        move_on(heads, UINT64_C(1) << NAME_HASH_BITS);
        heads->position = 0;
    }
    heads->gave_up = heads->positions > 0 && heads->hinted < heads->wanted;
    send_hints(volume, DEVICE_PREFETCH, &search.hints);
}
