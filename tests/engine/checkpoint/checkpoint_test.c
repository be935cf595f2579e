/* Checkpoints that are long, that writers outrun, or that meet damage. */
#include <errno.h>

#include "engine/checkpoint/update.h"
#include "tests/support/regions.h"
#include "tests/support/runner.h"
#include "tests/support/store_model.h"

enum {
    VALUE_BYTES = 60,
    BATCH_RECORDS = 50,
};

static struct slice key_of(uint64_t number, uint64_t *buffer)
{
    *buffer = htobe64(number);
    return slice_of(buffer, sizeof *buffer);
}

static void change(struct store *store, uint64_t first, uint64_t end, bool put)
{
    struct store_batch *batch = NULL;
    uint8_t value[VALUE_BYTES];
    uint64_t buffer;
    ck_ok(store_batch_create(store, &batch));
    for (uint64_t i = first; i < end; i++) {
        rng_fill(&(struct rng){i}, value, sizeof value);
        if (put)
            store_batch_put(batch, key_of(i, &buffer), slice_of(value, sizeof value));
        else
            store_batch_delete(batch, key_of(i, &buffer));
    }
    ck_ok(store_apply(batch));
    store_batch_destroy(batch);
}

static int check_next(void *context, struct slice key, struct slice value)
{
    uint64_t *next = context;
    uint8_t expected[VALUE_BYTES];
    uint64_t buffer;
    rng_fill(&(struct rng){*next}, expected, sizeof expected);
    return !slice_equal(key, key_of((*next)++, &buffer)) ||
           !slice_equal(value, slice_of(expected, sizeof expected));
}

static void expect_records(struct store *store, uint64_t first, uint64_t end)
{
    ck_ok(store_scan(store, slice_empty(), slice_empty(), check_next, &first));
    ck_assert_uint_eq(first, end);
}

static int fail_after_flushes(void *context, enum memory_request request, const void *data,
                              uint64_t length, uint64_t offset)
{
    (void)data;
    (void)length;
    (void)offset;
    uint64_t *left = context;
    if (*left == 0)
        return request == MEMORY_READ ? 0 : -EIO;
    *left -= request == MEMORY_FLUSH;
    return 0;
}

/* D8. The deletions empty the first groups, and the next step must not bring those back. */
START_TEST(a_long_checkpoint_may_stop_after_any_step)
{
    const uint64_t records = 10 * (uint64_t)UPDATE_STEP_PAGES;
    const struct store_format format = tiny_format();
    const struct store_options options = {.foreground = true};
    struct memory_device *start = memory_device_create();
    struct store *store = NULL;
    ck_ok(store_create(&start->device, &format, &options, &store));
    change(store, 0, records, true);
    ck_ok(store_close(store));

    uint64_t flushes = 0;
    for (int error = -EIO; error < 0; flushes++) {
        struct memory_device *device = memory_device_clone(start);
        uint64_t left = flushes;
        ck_ok(store_open(&device->device, &options, &store));
        change(store, 0, records, true);
        change(store, 0, 1000, false);
        device->hook = fail_after_flushes;
        device->context = &left;
        error = store_checkpoint(store);
        store_abandon(store);
        device->hook = NULL;
        ck_ok(store_open(&device->device, &options, &store));
        expect_records(store, 1000, records);
        ck_assert_int_eq(store_model_problems(store), 0);
        ck_ok(store_close(store));
        device_close(&device->device);
    }
    ck_assert_uint_ge(flushes, 1 + 2 * 3); /* the log's, and three for each commit */
    device_close(&start->device);
}
END_TEST

START_TEST(a_fast_writer_stays_within_the_budget)
{
    const uint64_t records = 60000;
    const struct store_options options = {.pending_bytes = 256 << 10};
    const struct store_format format = tiny_format();
    struct memory_device *device = memory_device_create();
    struct store *store = NULL;
    uint64_t most = 0;
    ck_ok(store_create(&device->device, &format, &options, &store));
    for (uint64_t i = 0; i < records; i += BATCH_RECORDS) {
        struct store_stats stats;
        change(store, i, i + BATCH_RECORDS, true);
        store_stats(store, &stats);
        most = max_u64(most, stats.pending_bytes);
    }
    /* Each of the two tables may have taken one batch more. */
    ck_assert_uint_le(most, options.pending_bytes + 2 * (uint64_t)BATCH_RECORDS * 200);
    ck_assert_uint_ge(most, options.pending_bytes * 2 / 3);
    expect_records(store, 0, records);
    ck_ok(store_close(store));
    device_close(&device->device);
}
END_TEST

static int find_first_key(void *context, struct slice key, struct slice value)
{
    (void)value;
    *(uint64_t *)context = slice_word(key);
    return 1;
}

/* Emptied groups merge with their neighbours, but one that cannot be read is left as it is. */
START_TEST(a_damaged_neighbour_stops_no_checkpoint)
{
    static struct regions regions;
    const uint64_t records = 2000;
    const struct store_format format = tiny_format();
    const struct store_options options = {.foreground = true};
    struct memory_device *device = memory_device_create();
    struct store *store = NULL;
    ck_ok(store_create(&device->device, &format, &options, &store));
    change(store, 0, records, true);
    ck_ok(store_close(store));
    regions_find(device, &regions);
    uint8_t *page = device->bytes + regions_pick(&regions, REGION_PAGE, 0).offset;
    const struct page_identity first = page_identity(page);
    ck_assert_uint_eq(first.low.length, 0);
    const uint64_t next = slice_word(first.high);
    page[100] ^= 1;

    ck_ok(store_open(&device->device, &options, &store));
    change(store, next, records - 1, false);
    ck_ok(store_checkpoint(store));
    uint64_t buffer;
    uint64_t left = 0;
    ck_assert_int_eq(store_scan(store, key_of(next, &buffer), slice_empty(), find_first_key, &left),
                     1);
    ck_assert_uint_eq(left, records - 1);
    ck_assert_int_eq(store_model_problems(store), 1 << STORE_BAD_PAGE);
    ck_ok(store_close(store));
    device_close(&device->device);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_long_checkpoint_may_stop_after_any_step);
    tcase_add_test(tests, a_fast_writer_stays_within_the_budget);
    tcase_add_test(tests, a_damaged_neighbour_stops_no_checkpoint);
}
