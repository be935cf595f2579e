#include "fs/volume/records/map.h"

struct store_blob blob_reference_read(struct reader *reader)
{
    struct store_blob blob;
    blob.offset = reader_varint_max(reader, QUANTITY_MAX / BLOB_ALIGNMENT) * BLOB_ALIGNMENT;
    blob.length = (uint32_t)reader_varint_max(reader, SEGMENT_BYTES);
    blob.tag = reader_u32(reader);
    if (blob.length == 0)
        reader->failed = true;
    return blob;
}

void blob_reference_write(struct writer *writer, const struct store_blob *blob)
{
    writer_varint(writer, blob->offset / BLOB_ALIGNMENT);
    writer_varint(writer, blob->length);
    writer_u32(writer, blob->tag);
}

bool map_decode(struct slice bytes, uint32_t extents_max, struct map *out)
{
    struct reader reader = reader_of(bytes);
    uint32_t end = 0;
    for (out->count = 0; reader_more(&reader); out->count++) {
        if (out->count == extents_max)
            return false;
        struct file_extent *extent = &out->extents[out->count];
        extent->start = end + (uint32_t)reader_varint_max(&reader, SEGMENT_BYTES - end);
        extent->length = (uint32_t)reader_varint_max(&reader, SEGMENT_BYTES - extent->start);
        extent->skip = (uint32_t)reader_varint_max(&reader, SEGMENT_BYTES);
        extent->blob = blob_reference_read(&reader);
        extent->codec = reader_u8(&reader);
        extent->decoded = extent->codec == CODEC_PLAIN
                              ? extent->blob.length
                              : (uint32_t)reader_varint_max(&reader, SEGMENT_BYTES);
        if (extent->length == 0 || extent->skip + extent->length > extent->decoded)
            return false;
        end = file_extent_end(extent);
    }
    return !reader.failed;
}

void map_encode(const struct map *map, struct writer *out)
{
    ASSERT(map->count <= MAP_CAPACITY);
    uint32_t end = 0;
    for (uint32_t i = 0; i < map->count; i++) {
        const struct file_extent *extent = &map->extents[i];
        writer_varint(out, extent->start - end);
        writer_varint(out, extent->length);
        writer_varint(out, extent->skip);
        blob_reference_write(out, &extent->blob);
        writer_u8(out, extent->codec);
        if (extent->codec != CODEC_PLAIN)
            writer_varint(out, extent->decoded);
        end = file_extent_end(extent);
    }
}

uint32_t map_bytes(const struct map *map)
{
    uint32_t bytes = 0;
    for (uint32_t i = 0; i < map->count; i++)
        bytes += map->extents[i].length;
    return bytes;
}

uint32_t map_bytes_in_blob(const struct map *map, const struct store_blob *blob)
{
    uint32_t bytes = 0;
    for (uint32_t i = 0; i < map->count; i++)
        if (map->extents[i].blob.offset == blob->offset)
            bytes += map->extents[i].length;
    return bytes;
}

bool map_is_first_use(const struct map *map, uint32_t index)
{
    ASSERT(index < map->count);
    for (uint32_t i = 0; i < index; i++)
        if (map->extents[i].blob.offset == map->extents[index].blob.offset)
            return false;
    return true;
}

/* Appends what the extent has of [from, to), if anything. */
static void append_part(struct map *map, const struct file_extent *extent, uint32_t from,
                        uint32_t to)
{
    const uint32_t start = (uint32_t)max_u64(extent->start, from);
    const uint32_t end = (uint32_t)min_u64(file_extent_end(extent), to);
    if (start >= end)
        return;
    struct file_extent *part = &map->extents[map->count++];
    *part = *extent;
    part->skip += start - extent->start;
    part->start = start;
    part->length = end - start;
}

void map_cut(struct map *map, uint32_t from, uint32_t to, struct store_batch *batch)
{
    ASSERT(from <= to);
    const struct map old = *map;
    map->count = 0;
    for (uint32_t i = 0; i < old.count; i++) {
        append_part(map, &old.extents[i], 0, from);
        append_part(map, &old.extents[i], to, SEGMENT_BYTES);
    }
    for (uint32_t i = 0; i < old.count; i++) {
        const struct file_extent *extent = &old.extents[i];
        if (extent->start >= from && file_extent_end(extent) <= to && map_is_first_use(&old, i) &&
            map_bytes_in_blob(map, &extent->blob) == 0)
            store_batch_free_blob(batch, &extent->blob);
    }
}

void map_replace(struct map *map, const struct file_extent *extent, struct store_batch *batch)
{
    map_cut(map, extent->start, file_extent_end(extent), batch);
    uint32_t i = map->count++;
    for (; i > 0 && map->extents[i - 1].start > extent->start; i--)
        map->extents[i] = map->extents[i - 1];
    map->extents[i] = *extent;
}
