/* The external sort, and initial loading. */
#include <errno.h>
#include <stdlib.h>

#include "engine/maintain/load.h"
#include "engine/sort/sorter.h"
#include "tests/support/fault.h"
#include "tests/support/power_cut.h"
#include "tests/support/runner.h"
#include "tests/support/store_model.h"

/* Few letters and long common prefixes; now and then longer than a whole run. */
static struct slice key_of(uint64_t seed, uint32_t number, uint8_t *buffer)
{
    struct rng rng = {seed + (uint64_t)number * 1000003};
    const size_t prefix = rng_below(&rng, 500) == 0 ? 6000 : rng_below(&rng, 4) * 7;
    const size_t length = prefix + rng_below(&rng, 9);
    memset(buffer, 0, prefix);
    for (size_t i = prefix; i < length; i++)
        buffer[i] = (uint8_t)(rng_below(&rng, 3) * 127);
    return slice_of(buffer, length);
}

/* In memory, in one merge, and in several passes. */
START_TEST(the_sort_is_complete_ordered_and_stable)
{
    static const uint64_t budgets[] = {1 << 26, 1 << 19, 1};
    static uint8_t buffers[2][6016];
    struct rng rng = rng_start(__func__, _i);
    const uint64_t seed = rng_next(&rng);
    const uint32_t count = 40000;
    struct sorter *sorter = NULL;
    int result = sorter_create(budgets[_i], NULL, NULL, &sorter);
    for (uint32_t i = 0; result == 0 && i < count; i++)
        result = sorter_add(sorter, key_of(seed, i, buffers[0]), slice_of(&i, sizeof i));
    ck_ok(result);

    struct slice key;
    struct slice value;
    uint32_t seen = 0;
    for (uint32_t last = 0; (result = sorter_next(sorter, &key, &value)) > 0; seen++) {
        uint32_t number = 0;
        memcpy(&number, value.data, sizeof number);
        const int order = seen > 0 ? slice_compare(key_of(seed, last, buffers[1]), key) : -1;
        if (!slice_equal(key, key_of(seed, number, buffers[0])) || order > 0 ||
            (order == 0 && number <= last))
            ck_abort_msg("record %u is wrong", seen);
        last = number;
    }
    ck_ok(result);
    ck_assert_uint_eq(seen, count);
    sorter_destroy(sorter);
}
END_TEST

static void count_line(void *context, const char *line)
{
    *(uint32_t *)context += strstr(line, "/nonexistent") != NULL;
}

START_TEST(a_bad_temporary_directory_is_named_once)
{
    uint32_t lines = 0;
    const struct reporter reporter = {count_line, &lines};
    struct sorter *sorter = NULL;
    int result = sorter_create(1, "/nonexistent", &reporter, &sorter);
    for (uint32_t i = 0; result == 0 && i < 10000; i++)
        result = sorter_add(sorter, slice_of(&i, sizeof i), slice_empty());
    sorter_destroy(sorter);
    ck_assert(result == -EIO && lines == 1);
}
END_TEST

/* Each key comes twice, first with the wrong value. */
static int load(struct store *store, uint32_t count, uint32_t threads)
{
    static const uint8_t filler[60];
    struct store_load *loading = NULL;
    int error = store_load_begin(
        store, &(struct store_load_options){.memory_bytes = 1 << 18, .threads = threads}, &loading);
    for (uint32_t i = 0; error == 0 && i < 2 * count; i++) {
        const uint32_t key = i % count;
        uint8_t tagged[1 + sizeof(struct store_blob)] = {'B'};
        struct store_blob blob = {0};
        if (i >= count && key % 100 == 0)
            error = store_load_write_blob(loading, slice_of(&key, sizeof key), &blob);
        memcpy(tagged + 1, &blob, sizeof blob);
        if (error == 0)
            error = store_load_put(loading, slice_of(&key, sizeof key),
                                   blob.length > 0 ? slice_of(tagged, sizeof tagged)
                                                   : slice_of(filler, i < count ? 60 : key % 50));
    }
    if (error == 0)
        return store_load_finish(loading);
    store_load_abort(loading);
    return error;
}

/* How many of the keys the image holds, or -1 if anything is wrong. */
static int64_t loaded_keys(struct memory_device *device, uint32_t count)
{
    struct store *store = NULL;
    const struct store_options options = tiny_options();
    int64_t found = 0;
    if (store_open(&device->device, &options, &store) < 0)
        return -1;
    bool good = store_model_problems(store) == 0;
    for (uint32_t key = 0; good && key < count; key++) {
        uint8_t value[64];
        size_t length = 0;
        const int error =
            store_get(store, slice_of(&key, sizeof key), value, sizeof value, &length);
        good =
            error == -ENOENT ||
            (error == 0 && length == (key % 100 == 0 ? 1 + sizeof(struct store_blob) : key % 50));
        found += error == 0;
    }
    return store_close(store) == 0 && good ? found : -1;
}

static struct store *open_empty(struct memory_device *device, uint32_t page_size)
{
    const struct store_options options = tiny_options();
    struct store *store = NULL;
    ck_ok(store_create(&device->device, &(struct store_format){.page_size = page_size, .seed = 1},
                       &options, &store));
    ck_ok(store_close(store));
    ck_ok(store_open(&device->device, &options, &store));
    return store;
}

START_TEST(each_group_is_written_once_and_nothing_is_read)
{
    struct memory_device *device = memory_device_create();
    struct store *store = open_empty(device, 4096);
    const uint32_t count = _i == 0 ? 0 : 200000;
    struct store_stats before;
    struct store_stats after;
    store_stats(store, &before);
    ck_ok(load(store, count, _i + 1));
    store_stats(store, &after);
    ck_assert_uint_eq(after.records, count);
    ck_assert_uint_eq(after.device_reads, before.device_reads);
    ck_assert_uint_le(after.device_writes - before.device_writes, after.groups + count / 100 + 5);
    ck_assert(count == 0 || after.record_bytes * 100 >= after.pages * 4096 * 87);
    ck_assert_int_eq(load(store, 1, 1), count > 0 ? -ENOTEMPTY : 0);
    ck_ok(store_close(store));
    ck_assert_int_eq(loaded_keys(device, count), count);
    device_close(&device->device);
}
END_TEST

static bool is_all_or_nothing(void *context, struct memory_device *crashed, struct cut cut)
{
    const int64_t found = loaded_keys(crashed, 2000);
    (void)context;
    return found == 2000 || (found == 0 && cut.durable == 0);
}

START_TEST(a_load_is_atomic)
{
    struct rng rng = rng_start(__func__, 0);
    struct memory_device *device = memory_device_create();
    struct store *store = open_empty(device, 512);
    struct recording *recording = recording_start(device);
    uint64_t states = 0;
    ck_ok(load(store, 2000, 2));
    recording_note(recording, (struct cut){1, 1});
    ck_ok(store_close(store));
    ck_assert(recording_cut_everywhere(recording, &rng, 4, is_all_or_nothing, NULL, &states));
    device_close(&device->device);
}
END_TEST

START_TEST(a_failed_load_leaves_all_or_nothing)
{
    for (uint64_t n = 1, fired = true; fired; n++) {
        struct memory_device *device = memory_device_create();
        struct store *store = open_empty(device, 512);
        struct fault fault = {.kind = _i == 0 ? MEMORY_WRITE : FAULT_ALLOCATION, .countdown = n};
        fault_arm(&fault, device);
        const int error = load(store, 800, 1);
        fired = fault_disarm(&fault, device);
        store_abandon(store);
        const int64_t found = loaded_keys(device, 800);
        ck_assert(fault_explains(error) && (found == 800 || (found == 0 && error < 0)));
        device_close(&device->device);
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, the_sort_is_complete_ordered_and_stable, 0, 3);
    tcase_add_test(tests, a_bad_temporary_directory_is_named_once);
    tcase_add_loop_test(tests, each_group_is_written_once_and_nothing_is_read, 0, 3);
    tcase_add_test(tests, a_load_is_atomic);
    tcase_add_loop_test(tests, a_failed_load_leaves_all_or_nothing, 0, 2);
}
