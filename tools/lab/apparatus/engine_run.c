#include "tools/lab/apparatus/engine_run.h"

#include <errno.h>
#include <math.h>

#include "engine/base/bytes.h"
#include "engine/store/store.h"
#include "tools/lab/apparatus/ram_device.h"

enum {
    PAGE_BYTES = 4096,
    PAGE_PAYLOAD = PAGE_BYTES - 48,
    RECORD_OVERHEAD = 8,
    GROUP_PAGES = 32,
};

/* The value starts with its key. */
struct sample_value {
    uint8_t bytes[PAGE_BYTES / 8];
    size_t length;
};

static struct sample_value value_of(const struct engine_setup *setup, uint32_t index)
{
    struct sample_value item = {.length = PAGE_PAYLOAD / setup->capacity - RECORD_OVERHEAD -
                                          sizeof(le32)};
    le32_set(item.bytes, setup->keys != NULL ? setup->keys[index] : index);
    return item;
}

static struct store_stats stats_of(struct store *store)
{
    struct store_stats stats;
    store_stats(store, &stats);
    return stats;
}

static int insert_all(struct store *store, const struct engine_setup *setup,
                      struct engine_result *out)
{
    const uint32_t late = setup->records / 10;
    struct store_stats early = {0};
    struct store_batch *batch = NULL;
    int error = store_batch_create(store, &batch);
    if (error < 0)
        return error;
    for (uint32_t i = 0; error == 0 && i < setup->records; i++) {
        if (i == setup->records - late)
            early = stats_of(store);
        const struct sample_value item = value_of(setup, i);
        store_batch_put(batch, slice_of(item.bytes, sizeof(le32)),
                        slice_of(item.bytes, item.length));
        error = store_apply(batch);
    }
    store_batch_destroy(batch);
    const struct store_stats end = stats_of(store);
    out->load = (double)end.records / (double)(end.pages * setup->capacity);
    out->header_bytes = (double)end.header_bytes;
    out->rehashes = (double)end.rehashes / setup->records;
    out->late_rehashes = (double)(end.rehashes - early.rehashes) / late;
    out->late_accesses =
        (double)(end.device_reads + end.device_writes - early.device_reads - early.device_writes) /
        late;
    return error;
}

static int get_all(struct store *store, const struct engine_setup *setup, struct engine_result *out)
{
    uint64_t before = stats_of(store).device_reads;
    for (uint32_t i = 0; i < setup->records + setup->misses; i++) {
        const struct sample_value item = value_of(setup, i);
        struct sample_value found = {0};
        const bool hit = i < setup->records;
        const int result = store_get(store, slice_of(item.bytes, sizeof(le32)), found.bytes,
                                     sizeof found.bytes, &found.length);
        if (result != (hit ? 0 : -ENOENT) ||
            (hit &&
             !slice_equal(slice_of(found.bytes, found.length), slice_of(item.bytes, item.length))))
            return -EIO;
        const uint64_t reads = stats_of(store).device_reads - before;
        before += reads;
        *(hit ? &out->hit_reads : &out->miss_reads) += (double)reads;
        out->longest = fmax(out->longest, (double)reads);
    }
    out->hit_reads /= setup->records;
    out->miss_reads /= setup->misses;
    return 0;
}

int engine_run(const struct engine_setup *setup, struct engine_result *out)
{
    const struct store_format format = {
        .page_size = PAGE_BYTES,
        .group_pages = GROUP_PAGES,
        .seed = setup->seed,
        .hashed = true,
        .buckets = setup->buckets,
        .fixed = true,
    };
    const struct store_options options = {
        .foreground = true,
        .cache_bytes = 1,
        .policy = {.trials = setup->trials, .from_present_size = true, .write_through = true},
    };
    struct device *device = NULL;
    struct store *store = NULL;
    *out = (struct engine_result){0};
    int error = ram_open(&device);
    if (error == 0)
        error = store_create(device, &format, &options, &store);
    if (error == 0)
        error = insert_all(store, setup, out);
    if (error == 0)
        error = get_all(store, setup, out);
    store_abandon(store);
    return first_error(error, device_close(device));
}
