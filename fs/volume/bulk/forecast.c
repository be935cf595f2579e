/* Records are measured by encoding those of typical files, spread over the load. */
#include "fs/volume/bulk/forecast.h"

#include <errno.h>
#include <math.h>
#include <sys/stat.h>

#include "fs/volume/numbering/counts.h"

enum {
    SAMPLES = 64,
    TYPICAL_SECONDS = 1 << 30, /* any time from 1974 to 2514 takes as many bytes */
};

static double map_length(uint64_t bytes, double offset)
{
    const uint32_t length = (uint32_t)min_u64(bytes, SEGMENT_BYTES);
    const struct map map = {
        .count = 1,
        .extents[0] = {.length = length, .decoded = length, .blob = {(uint64_t)offset, length}},
    };
    uint8_t memory[EXTENT_BYTES_MAX];
    struct writer writer = writer_fixed(memory, sizeof memory);
    map_encode(&map, &writer);
    return (double)writer.length;
}

/* Without its contents or extents. Typically one of its other two times differs from the mtime. */
static double inode_length(uint64_t ino, uint64_t size, bool mapped)
{
    struct inode inode = {
        .attr = {.ino = ino, .mode = S_IFREG, .links = 1, .size = size},
        .mapped = mapped,
        .stored = mapped ? size : 0,
        .segments = mapped ? (size - 1) / SEGMENT_BYTES : 0,
    };
    inode.attr.mtime.seconds = TYPICAL_SECONDS;
    inode.attr.atime = inode.attr.mtime;
    inode.attr.ctime.seconds = TYPICAL_SECONDS + 1;
    uint8_t memory[INODE_FIXED_MAX];
    struct writer writer = writer_fixed(memory, sizeof memory);
    inode_encode(&inode, &writer);
    return (double)writer.length;
}

static double footprint(uint64_t size)
{
    const uint64_t whole = size / SEGMENT_BYTES;
    const uint32_t rest = (uint32_t)(size % SEGMENT_BYTES);
    return (double)whole * (double)store_blob_footprint(SEGMENT_BYTES) +
           (double)(rest > 0 ? store_blob_footprint(rest) : 0);
}

int volume_forecast(const struct volume_plan *plan, struct volume_forecast *out)
{
    const uint32_t record_max = store_forecast_record_max(plan->page_size);
    if (plan->page_size < VOLUME_PAGE_MIN || record_max == 0 || plan->name_length > VOLUME_NAME_MAX)
        return -EINVAL;
    const double files = (double)plan->files;
    const bool mapped = plan->file_size > record_max - KEY_BYTES_MAX - INODE_FIXED_MAX;
    const double blob_bytes = mapped ? files * footprint(plan->file_size) : 0;
    if (blob_bytes >= (double)QUANTITY_MAX)
        return -EFBIG;
    *out =
        (struct volume_forecast){{.page_size = plan->page_size, .blob_bytes = blob_bytes}, !mapped};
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
        const double extent = map_length(plan->file_size, along * blob_bytes);
        const double contents = mapped ? extent : (double)plan->file_size;
        names.value_length += (inode_length(ino, plan->file_size, mapped) + contents) / SAMPLES;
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
    return error < 0 ? error : store_forecast_finish(&out->store);
}
