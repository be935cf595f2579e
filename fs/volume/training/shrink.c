#include "fs/volume/training/shrink.h"

#include <stdlib.h>

#include "fs/volume/contents/contents.h"

/* Returns 1 if it has replaced the extent. */
static int shrink_extent(struct change *change, struct segment *segment,
                         const struct file_extent *extent)
{
    struct volume *volume = change->volume;
    uint8_t *bytes = malloc(extent->length);
    if (bytes == NULL)
        return -ENOMEM;
    const struct slice plain = slice_of(bytes, extent->length);
    struct encoded first = {0};
    int result = store_read_blob(volume->store, &extent->blob, extent->skip, extent->length, bytes);
    if (result == 0)
        result = encoder_next(change->encoder, segment->index * SEGMENT_BYTES + extent->start,
                              plain, &first);
    if (result == 0 && (first.codec != CODEC_PLAIN || first.decoded < extent->length))
        result = first_error(map_write(change, segment, extent->start, plain), 1);
    free(bytes);
    return result;
}

/* Returns 1 if the map has changed, and does not have too many extents. */
static int shrink_map(struct change *change, struct segment *segment)
{
    const uint32_t limit = change->volume->layout.extents_max;
    const struct map *map = &segment->map;
    const struct map old = *map;
    bool changed = false;
    for (uint32_t i = 0; i < old.count && map->count <= limit; i++) {
        const int result = old.extents[i].codec == CODEC_PLAIN
                               ? shrink_extent(change, segment, &old.extents[i])
                               : 0;
        if (result < 0)
            return result;
        changed |= result > 0;
    }
    return changed && map->count <= limit;
}

/* Returns 1 if it has put the record. It stays under its key, so no reference is concerned. */
static int shrink_record(struct change *change, struct slice key)
{
    struct volume *volume = change->volume;
    struct location at;
    int result = change_load_record(change, key, &at);
    struct key_parts parts;
    if (result < 0 || !key_parse(key, &parts))
        return result == -ENOENT ? 0 : result;
    const struct slice old = slice_of(at.record, at.length);
    struct inode inode = {.attr.ino = parts.number, .contents = old};
    const bool is_segment = parts.kind == KEY_SEGMENT;
    struct segment segment;
    segment.index = is_segment ? parts.index : 0;
    if ((!is_segment && !(inode_decode(&volume->layout, &parts, old, &inode) && inode.mapped)) ||
        !map_decode(inode.contents, volume->layout.extents_max, &segment.map))
        return 0;
    result = shrink_map(change, &segment);
    if (result <= 0)
        return result;

    uint8_t extents_memory[SEGMENT_EXTENTS_MAX * EXTENT_BYTES_MAX];
    uint8_t record_memory[STORE_RECORD_MAX];
    struct writer extents = writer_fixed(extents_memory, sizeof extents_memory);
    struct writer record = writer_fixed(record_memory, volume->layout.value_max);
    map_encode(&segment.map, &extents);
    inode.contents = writer_slice(&extents);
    if (!is_segment)
        inode_encode(&inode, &record);
    store_batch_put(change->batch, key, is_segment ? inode.contents : writer_slice(&record));
    return extents.failed || record.failed ? volume_damage(volume, inode.attr.ino, "record") : 1;
}

int shrink_extents(struct volume *volume, struct slice key)
{
    struct change change;
    change_begin(&change, volume);
    const int result = shrink_record(&change, key);
    const int error = change_end(&change, result > 0 ? 0 : first_error(result, -ECANCELED));
    return error == -ECANCELED ? 0 : error;
}
