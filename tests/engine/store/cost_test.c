/* What operations cost in device requests, on 200,000 records the size of small files. */
#include <errno.h>

#include "engine/store/store.h"
#include "tests/support/memory_device.h"
#include "tests/support/random.h"
#include "tests/support/runner.h"

enum {
    RECORDS = 200000,
    KEY_BYTES = 30,
    VALUE_BYTES = 230,
    PAGE = 16384,
};

static const struct store_options options = {.foreground = true, .cache_bytes = 1};

static struct slice key_of(uint64_t number, uint8_t *buffer)
{
    rng_fill(&(struct rng){number * 1000003}, buffer, KEY_BYTES);
    return slice_of(buffer, KEY_BYTES);
}

static void put(struct store *store, uint64_t first, uint64_t end, size_t length)
{
    static const uint8_t value[VALUE_BYTES];
    uint8_t buffer[KEY_BYTES];
    struct store_batch *batch = NULL;
    int error = store_batch_create(store, &batch);
    for (uint64_t i = first; error == 0 && i < end; i++) {
        store_batch_put(batch, key_of(i, buffer), slice_of(value, length));
        error = store_apply(batch);
    }
    ck_ok(error);
    store_batch_destroy(batch);
}

static struct memory_device *filled(void)
{
    struct memory_device *device = memory_device_create();
    struct store *store = NULL;
    const struct store_options small_buffer = {.foreground = true, .pending_bytes = 16 << 20};
    ck_ok(store_create(&device->device, &(struct store_format){.seed = 1}, &small_buffer, &store));
    put(store, 0, RECORDS, VALUE_BYTES);
    ck_ok(store_close(store));
    return device;
}

static struct store_stats stats_of(struct store *store)
{
    struct store_stats stats;
    store_stats(store, &stats);
    return stats;
}

static int count_record(void *context, struct slice key, struct slice value)
{
    (void)key;
    (void)value;
    ++*(uint64_t *)context;
    return 0;
}

START_TEST(a_get_is_one_read_of_one_page)
{
    struct memory_device *device = filled();
    struct store *store = NULL;
    struct store_options read_only = options;
    read_only.read_only = true;
    ck_ok(store_open(&device->device, &read_only, &store));
    struct store_stats before = stats_of(store);
    ck_assert_uint_le(before.device_reads, 3);
    ck_assert_uint_lt(before.bytes_read, 2 * before.header_bytes);
    ck_assert_uint_eq(before.records, RECORDS);
    ck_assert_uint_ge(before.record_bytes * 100 / (before.pages * PAGE), 85);
    ck_assert_uint_le(before.header_bytes * (1000000 / RECORDS), 65536);

    for (uint64_t i = 0; i < 2 * (uint64_t)RECORDS; i += 7) {
        uint8_t buffer[KEY_BYTES];
        uint8_t value[VALUE_BYTES];
        size_t length = 0;
        const int error = store_get(store, key_of(i, buffer), value, sizeof value, &length);
        const struct store_stats after = stats_of(store);
        ck_assert(error == (i < RECORDS ? 0 : -ENOENT) &&
                  after.device_reads <= before.device_reads + 1 &&
                  after.bytes_read <= before.bytes_read + PAGE);
        before = after;
    }

    uint64_t count = 0;
    ck_ok(store_scan(store, slice_empty(), slice_empty(), count_record, &count));
    ck_assert_uint_eq(count, RECORDS);
    ck_assert_uint_eq(stats_of(store).device_reads - before.device_reads, before.groups);
    ck_ok(store_close(store));
    device_close(&device->device);
}
END_TEST

START_TEST(a_checkpoint_costs_what_changed)
{
    struct memory_device *device = filled();
    struct store *store = NULL;
    ck_ok(store_open(&device->device, &options, &store));
    const struct store_stats before = stats_of(store);
    const uint64_t rounds = 200;
    for (uint64_t i = 0; i < rounds; i++) {
        put(store, i, i + 1, VALUE_BYTES - 1);
        ck_ok(store_checkpoint(store));
    }
    const struct store_stats after = stats_of(store);
    ck_assert_uint_eq(after.overwrites, rounds);
    ck_assert_uint_eq(after.rehashes, 0);
    /* The page twice, and a few sectors of log, catalog and superblocks. */
    ck_assert_uint_le((after.bytes_written - before.bytes_written) / rounds, 2 * PAGE + 5120);
    ck_ok(store_close(store));
    device_close(&device->device);
}
END_TEST

START_TEST(applying_reads_nothing_and_writes_once)
{
    struct memory_device *device = filled();
    struct store *store = NULL;
    ck_ok(store_open(&device->device, &options, &store));
    const struct store_stats before = stats_of(store);
    put(store, RECORDS, RECORDS + 100, VALUE_BYTES);
    const struct store_stats after = stats_of(store);
    ck_assert_uint_eq(after.device_reads, before.device_reads);
    ck_assert_uint_eq(after.device_writes, before.device_writes + 100);
    ck_assert_uint_eq(after.device_flushes, before.device_flushes);
    ck_ok(store_sync(store));
    ck_ok(store_sync(store));
    ck_assert_uint_eq(stats_of(store).device_flushes, before.device_flushes + 1);
    ck_ok(store_close(store));
    device_close(&device->device);
}
END_TEST

static int count_split_blocks(void *context, enum memory_request request, const void *data,
                              uint64_t length, uint64_t offset)
{
    (void)data;
    const uint64_t end = offset + length;
    *(uint64_t *)context +=
        request == MEMORY_WRITE && end % DEVICE_BLOCK != 0 && end % DEVICE_BLOCK <= length;
    return 0;
}

/* The host would read each such block first. The padding takes no space. */
START_TEST(blobs_leave_no_new_block_half_written)
{
    static const uint8_t bytes[3 * DEVICE_BLOCK];
    struct rng rng = rng_start(__func__, 0);
    struct memory_device *device = memory_device_create_fixed(64 << 20);
    struct store *store = NULL;
    struct store_batch *batch = NULL;
    struct store_blob blob;
    uint64_t split_blocks = 0;
    ck_ok(store_create(&device->device, &(struct store_format){.seed = 1}, &options, &store));
    ck_ok(store_batch_create(store, &batch));
    ck_ok(store_batch_write_blob(batch, slice_of(bytes, sizeof bytes), &blob));
    device->hook = count_split_blocks;
    device->context = &split_blocks;
    for (uint32_t i = 0; i < 50; i++) {
        const uint64_t end = blob.offset + store_blob_footprint(blob.length);
        const struct slice next = slice_of(bytes, rng_between(&rng, 2000, sizeof bytes));
        ck_ok(store_batch_write_blob(batch, next, &blob));
        ck_assert_uint_eq(blob.offset, end);
    }
    ck_assert_uint_eq(split_blocks, 0);
    store_batch_destroy(batch);
    ck_ok(store_close(store));
    device_close(&device->device);
}
END_TEST

/* Growing from one bucket, nearly every group is a bucket of its own, at a few bytes. */
START_TEST(a_hashed_header_is_small_and_follows_the_store)
{
    struct memory_device *device = memory_device_create();
    struct store *store = NULL;
    struct store_batch *batch = NULL;
    uint8_t buffer[KEY_BYTES];
    const struct store_options small = {
        .foreground = true, .cache_bytes = 1, .pending_bytes = 8 << 20};
    ck_ok(store_create(&device->device,
                       &(struct store_format){.page_size = 4096, .hashed = true, .seed = 1}, &small,
                       &store));
    put(store, 0, RECORDS / 2, 60);
    ck_ok(store_checkpoint(store));
    const struct store_stats full = stats_of(store);
    ck_assert(full.groups > 150 && full.header_bytes < 9 * full.groups + 512);
    for (uint64_t i = 0; i < RECORDS; i += 7) {
        uint8_t value[VALUE_BYTES];
        size_t length = 0;
        const uint64_t reads = device->counts[MEMORY_READ];
        const int error = store_get(store, key_of(i, buffer), value, sizeof value, &length);
        ck_assert(error == (i < RECORDS / 2 ? 0 : -ENOENT) &&
                  device->counts[MEMORY_READ] <= reads + 1);
    }
    ck_ok(store_batch_create(store, &batch));
    for (uint64_t i = 1000; i < RECORDS / 2; i++)
        store_batch_delete(batch, key_of(i, buffer));
    ck_ok(store_apply(batch));
    ck_ok(store_checkpoint(store));
    ck_assert(stats_of(store).records == 1000 && stats_of(store).groups < 10);
    store_batch_destroy(batch);
    ck_ok(store_close(store));
    device_close(&device->device);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_get_is_one_read_of_one_page);
    tcase_add_test(tests, a_checkpoint_costs_what_changed);
    tcase_add_test(tests, applying_reads_nothing_and_writes_once);
    tcase_add_test(tests, blobs_leave_no_new_block_half_written);
    tcase_add_test(tests, a_hashed_header_is_small_and_follows_the_store);
}
