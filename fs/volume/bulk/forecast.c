/* Records are measured by encoding those of typical files, spread over the load. */
#include "fs/volume/bulk/forecast.h"

#include <errno.h>
#include <math.h>
#include <sys/stat.h>

#include "fs/volume/numbering/counts.h"
#include "fs/volume/training/trainer.h"

enum {
    SAMPLES = 64,
    TYPICAL_PERMISSIONS = 0644,
    TYPICAL_SECONDS = 1 << 30, /* any time from 1974 to 2514 takes as many bytes */
};

/* What so many of a file's bytes compress to. */
static uint32_t shrunk(const struct volume_plan *plan, uint32_t bytes)
{
    if (plan->compressed_size == 0)
        return bytes;
    return (uint32_t)ceil(bytes * (double)plan->compressed_size / (double)plan->file_size);
}

/* A segment that starts with so many of a file's bytes, with its blobs at about `offset`. */
static struct map map_of(const struct volume_plan *plan, uint64_t bytes, double offset)
{
    const uint32_t length = (uint32_t)min_u64(bytes, SEGMENT_BYTES);
    const uint32_t first = (uint32_t)min_u64(length, CODEC_BLOCK);
    const bool shrinks =
        length > 0 && store_blob_footprint(shrunk(plan, first)) < store_blob_footprint(first);
    struct map map = {0};
    for (uint32_t start = 0; start < length; start += map.extents[map.count++].length) {
        const uint32_t part = (uint32_t)min_u64(length - start, shrinks ? CODEC_BLOCK : length);
        map.extents[map.count] = (struct file_extent){
            .start = start,
            .length = part,
            .decoded = part,
            .codec = shrinks ? CODEC_ZSTD : CODEC_PLAIN,
            .blob = {(uint64_t)offset, shrinks ? shrunk(plan, part) : part},
        };
    }
    return map;
}

static double map_length(const struct volume_plan *plan, double offset)
{
    const struct map map = map_of(plan, plan->file_size, offset);
    uint8_t memory[MAP_BLOCKS * EXTENT_BYTES_MAX];
    struct writer writer = writer_fixed(memory, sizeof memory);
    map_encode(&map, &writer);
    return (double)writer.length;
}

/* Without its contents or extents. Typically one of its other two times differs from the mtime. */
static double inode_length(const struct volume_plan *plan, uint64_t ino, bool mapped)
{
    const uint64_t size = plan->file_size;
    struct inode inode = {
        .attr = {.ino = ino, .mode = S_IFREG | TYPICAL_PERMISSIONS, .links = 1, .size = size},
        .mapped = mapped,
        .slim = plan->compressed_size > 0,
        .stored = mapped ? size : 0,
        .segments = mapped ? (size - 1) / SEGMENT_BYTES : 0,
        .contents = slice_of("", mapped ? 1 : 0), /* with none, it would be encoded as not mapped */
    };
    inode.attr.mtime.seconds = TYPICAL_SECONDS;
    inode.attr.atime = inode.attr.mtime;
    inode.attr.ctime.seconds = TYPICAL_SECONDS + 1;
    uint8_t memory[INODE_FIXED_MAX];
    struct writer writer = writer_fixed(memory, sizeof memory);
    inode_encode(&inode, &writer);
    return (double)(writer.length - inode.contents.length);
}

static double segment_footprint(const struct volume_plan *plan, uint64_t bytes)
{
    const struct map map = map_of(plan, bytes, 0);
    uint64_t sum = 0;
    for (uint32_t i = 0; i < map.count; i++)
        sum += store_blob_footprint(map.extents[i].blob.length);
    return (double)sum;
}

static double footprint(const struct volume_plan *plan)
{
    const uint64_t whole = plan->file_size / SEGMENT_BYTES;
    return (double)whole * segment_footprint(plan, SEGMENT_BYTES) +
           segment_footprint(plan, plan->file_size % SEGMENT_BYTES);
}

/* What a file's contents take in its inode, if there is room. */
static uint64_t inline_length(const struct volume_plan *plan)
{
    const bool packed = plan->compressed_size > 0 && plan->file_size <= PACKED_MAX;
    return packed ? plan->compressed_size : plan->file_size;
}

static double dictionary_bytes(const struct volume_plan *plan)
{
    if (plan->compressed_size == 0 || plan->compressed_size == plan->file_size ||
        plan->file_size >= CODEC_BLOCK)
        return 0;
    return SHELF_COPIES * (double)trainer_capacity(plan->files * plan->file_size);
}

int volume_forecast(const struct volume_plan *plan, struct volume_forecast *out)
{
    const uint32_t record_max = store_forecast_record_max(plan->page_size);
    if (plan->page_size < VOLUME_PAGE_MIN || record_max == 0 || plan->name_length > VOLUME_NAME_MAX)
        return -EINVAL;
    ASSERT(plan->compressed_size <= plan->file_size);
    const double files = (double)plan->files;
    const bool mapped = inline_length(plan) > record_max - KEY_BYTES_MAX - INODE_FIXED_MAX;
    const double blob_bytes = dictionary_bytes(plan) + (mapped ? files * footprint(plan) : 0);
    if (blob_bytes >= (double)QUANTITY_MAX)
        return -EFBIG;
    *out = (struct volume_forecast){
        .store = {.page_size = plan->page_size, .blob_bytes = blob_bytes},
        .inline_contents = !mapped,
    };
    const uint64_t more = mapped ? (plan->file_size - 1) / SEGMENT_BYTES : 0;
    const double prefix = key_of(KEY_NAME, VOLUME_ROOT).length;
    /* Neighbouring hashes share about log2(files) bits, after a zero; a fence has the next byte. */
    struct forecast_run names = {
        .records = files + 1,
        .key_length = prefix + NAME_HASH_BYTES + plan->name_length,
        .fence_length = prefix + (log2(files + 1) + 1) / 8 + 0.6,
    };
    struct forecast_run segments = {.records = files * (double)more};
    for (uint32_t i = 0; i < SAMPLES; i++) {
        const double along = (i + 0.5) / SAMPLES;
        const uint64_t ino = VOLUME_ROOT + 1 + (uint64_t)(along * files);
        const double extent = map_length(plan, along * blob_bytes);
        const double contents = mapped ? extent : (double)inline_length(plan);
        names.value_length += (inode_length(plan, ino, mapped) + contents) / SAMPLES;
        segments.key_length +=
            (double)key_of_segment(ino, 1 + (uint64_t)(along * (double)more)).length / SAMPLES;
        segments.value_length += extent / SAMPLES;
    }
    segments.fence_length = segments.key_length;
    int error = store_forecast_add(&out->store, &names);
    if (error == 0)
        error = store_forecast_add(&out->store, &segments);
    if (out->store.groups > 1)
        out->store.annex_bytes = out->store.pages * sizeof(le16) + sizeof(struct counts_trailer);
    if (error == 0)
        error = store_forecast_finish(&out->store);
    /* The log gets the empty file, its directory's times and then the whole file. */
    const double logged = 2 * (names.key_length + INODE_FIXED_MAX) + names.value_length;
    out->added_bytes = logged + out->store.checkpoint_bytes + (mapped ? footprint(plan) : 0);
    return error;
}
