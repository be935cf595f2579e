/* The map of a file's first segment is in its inode; each later one that has data is a record. */
#include "fs/volume/contents/contents.h"

static int decode(const struct volume *volume, uint64_t ino, struct slice bytes, struct map *out)
{
    return map_decode(bytes, volume->layout.extents_max, out)
               ? 0
               : volume_damage(volume, ino, "extents");
}

static int load_record(struct volume *volume, uint64_t ino, uint64_t index, struct map *out)
{
    struct trim trim;
    int result = trim_load(volume, ino, &trim);
    if (result < 0 || trim_covers(&trim, index))
        return result;
    const struct key key = key_of_segment(ino, index);
    uint8_t record[STORE_RECORD_MAX];
    size_t length;
    result = owned_get(volume, ino, KEY_SEGMENT, &key, record, &length);
    if (result < 0)
        return result == -ENOENT ? 0 : result;
    return decode(volume, ino, slice_of(record, length), out);
}

int segment_load(struct volume *volume, const struct inode *inode, uint64_t index,
                 struct segment *out)
{
    int result = 0;
    out->index = index;
    out->map.count = 0;
    if (index == 0)
        result = decode(volume, inode->attr.ino, inode->contents, &out->map);
    else if (inode->segments > 0 && index * SEGMENT_BYTES < inode->attr.size)
        result = load_record(volume, inode->attr.ino, index, &out->map);
    out->loaded_bytes = map_bytes(&out->map);
    return result;
}

void segment_save(struct change *change, struct file *file, const struct segment *segment)
{
    struct store_batch *batch = change->batch;
    struct inode *inode = &file->inode;
    uint8_t memory[SEGMENT_EXTENTS_MAX * EXTENT_BYTES_MAX];
    struct writer record = writer_fixed(memory, sizeof memory);
    map_encode(&segment->map, &record);
    inode->stored = count_down(inode->stored, segment->loaded_bytes) + map_bytes(&segment->map);
    if (segment->index == 0) {
        inode->contents = slice_copy(file->new_contents, writer_slice(&record));
        return;
    }
    const struct key key = key_of_segment(inode->attr.ino, segment->index);
    if (segment->map.count > 0) {
        store_batch_put(batch, key_slice(&key), writer_slice(&record));
        inode->segments += segment->loaded_bytes == 0;
    } else if (segment->loaded_bytes > 0) {
        store_batch_delete(batch, key_slice(&key));
        inode->segments = count_down(inode->segments, 1);
    }
}

struct segment_walk {
    const struct volume *volume;
    uint64_t ino;
    struct trim trim;
    segment_visitor visit;
    void *context;
};

static int visit_record(void *context, struct slice key, struct slice value)
{
    const struct segment_walk *walk = context;
    struct key_parts parts;
    struct map map;
    if (!key_parse(key, &parts))
        return volume_damage(walk->volume, walk->ino, "segment");
    if (trim_covers(&walk->trim, parts.index))
        return 0;
    const int result = decode(walk->volume, walk->ino, value, &map);
    return result < 0 ? result : walk->visit(walk->context, parts.index, &map);
}

int segment_scan(struct volume *volume, const struct inode *inode, uint64_t from, uint64_t to,
                 segment_visitor visit, void *context)
{
    struct segment_walk walk = {
        .volume = volume, .ino = inode->attr.ino, .visit = visit, .context = context};
    if (inode->segments == 0 || from >= to)
        return 0;
    int result = trim_load(volume, walk.ino, &walk.trim);
    if (result < 0)
        return result;
    const struct key low = key_of_segment(walk.ino, from);
    const struct key high = key_of_segment(walk.ino, to);
    bool incomplete = false;
    result =
        owned_scan(volume, walk.ino, KEY_SEGMENT, &low, &high, visit_record, &walk, &incomplete);
    return incomplete ? -EIO : result;
}
