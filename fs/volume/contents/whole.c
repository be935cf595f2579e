#include "fs/volume/contents/whole.h"

#include <stdlib.h>

#include "engine/store/many.h"
#include "fs/volume/contents/contents.h"

enum {
    PARTS_AT_ONCE = 4096,
    FRAME_BYTES_AT_ONCE = 16 << 20,
    SEGMENTS_AHEAD = 512,
};

/* An extent, cut off at the end of its file. */
struct part {
    struct whole_read *file;
    struct file_extent extent;
    uint8_t *out;
};

/* Parts whose blobs have yet to be read. A compressed one is read into a buffer of its own. */
struct gathering {
    struct volume *volume;
    struct part *parts;
    struct store_blob_read *blobs;
    size_t count;
    size_t parts_capacity;
    size_t blobs_capacity;
    size_t frame_bytes;
};

static int decode_part(struct volume *volume, const struct part *part, const uint8_t *frame)
{
    const int result = codec_decode(volume->dictionaries, &part->extent, frame, part->out);
    return result == -EBADMSG
               ? volume_damage(volume, part->file->inode->attr.ino, "compressed data")
               : result;
}

/* After an `error` it only frees. */
static int flush(struct gathering *all, int error)
{
    if (error == 0)
        error = store_read_blobs(all->volume->store, all->blobs, all->count);
    for (size_t i = 0; i < all->count; i++) {
        const struct part *part = &all->parts[i];
        const bool compressed = part->extent.codec != CODEC_PLAIN;
        int result = first_error(error, all->blobs[i].error);
        if (result == 0 && compressed)
            result = decode_part(all->volume, part, all->blobs[i].out);
        if (compressed)
            free(all->blobs[i].out);
        part->file->error = first_error(part->file->error, result);
    }
    all->count = all->frame_bytes = 0;
    return error;
}

static int add_part(struct gathering *all, const struct part *part)
{
    const struct file_extent *extent = &part->extent;
    const size_t count = all->count + 1;
    if (array_reserve(&all->parts, &all->parts_capacity, count, sizeof *all->parts) < 0 ||
        array_reserve(&all->blobs, &all->blobs_capacity, count, sizeof *all->blobs) < 0)
        return -ENOMEM;
    struct store_blob_read blob = {extent->blob, extent->skip, extent->length, part->out, 0};
    if (extent->codec != CODEC_PLAIN) {
        const uint32_t length = extent->blob.length;
        blob = (struct store_blob_read){extent->blob, 0, length, malloc(length), 0};
        if (blob.out == NULL)
            return -ENOMEM;
        all->frame_bytes += length;
    }
    all->parts[all->count] = *part;
    all->blobs[all->count++] = blob;
    return count == PARTS_AT_ONCE || all->frame_bytes >= FRAME_BYTES_AT_ONCE ? flush(all, 0) : 0;
}

static int add_segment(struct gathering *all, struct whole_read *file, uint64_t index)
{
    const uint32_t length =
        (uint32_t)min_u64(file->inode->attr.size - index * SEGMENT_BYTES, SEGMENT_BYTES);
    uint8_t *out = file->out + index * SEGMENT_BYTES;
    struct segment segment;
    file->error = segment_load(all->volume, file->inode, index, &segment);
    if (file->error < 0)
        return file->error == -EINTR ? -EINTR : 0;
    uint32_t at = 0;
    int error = 0;
    for (uint32_t i = 0; error == 0 && i < segment.map.count; i++) {
        struct file_extent extent = segment.map.extents[i];
        if (extent.start >= length)
            break;
        extent.length = (uint32_t)min_u64(extent.length, length - extent.start);
        memset(out + at, 0, extent.start - at);
        at = file_extent_end(&extent);
        error = add_part(all, &(struct part){file, extent, out + extent.start});
    }
    memset(out + at, 0, length - at);
    return error;
}

static int add_file(struct gathering *all, struct whole_read *file)
{
    if (!file->inode->mapped) {
        file->error = contents_read_inline(all->volume, file->inode, 0, file->out,
                                           (size_t)file->inode->attr.size);
        return 0;
    }
    int error = 0;
    for (uint64_t i = 0;
         error == 0 && file->error == 0 && i * SEGMENT_BYTES < file->inode->attr.size; i++)
        error = add_segment(all, file, i);
    return error;
}

static void ignore_value(void *context, size_t index, int error, struct slice value)
{
    (void)context;
    (void)index;
    (void)error;
    (void)value;
}

static bool has_segment_records(const struct whole_read *file)
{
    return file->inode != NULL && file->inode->mapped && file->inode->segments > 0;
}

/* Brings the pages with the next files' segments into the cache, and moves `end` past those files.
 */
static int fetch_segments(struct volume *volume, const struct whole_read *reads, size_t count,
                          size_t *end)
{
    struct key *keys = calloc(SEGMENTS_AHEAD, sizeof *keys);
    struct slice slices[SEGMENTS_AHEAD];
    if (keys == NULL)
        return -ENOMEM;
    size_t wanted = 0;
    for (; *end < count && wanted < SEGMENTS_AHEAD; ++*end) {
        const struct whole_read *file = &reads[*end];
        for (uint64_t i = 1; has_segment_records(file) &&
                             i * SEGMENT_BYTES < file->inode->attr.size && wanted < SEGMENTS_AHEAD;
             i++, wanted++) {
            keys[wanted] = key_of_segment(file->inode->attr.ino, i);
            slices[wanted] = key_slice(&keys[wanted]);
        }
    }
    const int error = store_get_many(volume->store, slices, wanted, true, ignore_value, NULL);
    free(keys);
    return error;
}

int whole_read_many(struct volume *volume, struct whole_read *reads, size_t count)
{
    struct gathering all = {.volume = volume};
    int error = 0;
    for (size_t i = 0, fetched = 0; error == 0 && i < count; i++) {
        if (reads[i].inode == NULL)
            continue;
        reads[i].error = 0;
        if (i >= fetched && has_segment_records(&reads[i])) {
            fetched = i;
            error = fetch_segments(volume, reads, count, &fetched);
        }
        if (error == 0 && reads[i].inode->attr.size > 0)
            error = add_file(&all, &reads[i]);
    }
    error = flush(&all, error);
    free(all.parts);
    free(all.blobs);
    return error;
}
