/* The store against its model, and its contract at the edges. */
#include <errno.h>

#include "tests/support/memory_device.h"
#include "tests/support/runner.h"
#include "tests/support/store_model.h"

static void add_stats(struct store *store, struct store_stats *sum)
{
    struct store_stats stats;
    store_stats(store, &stats);
    sum->overwrites += stats.overwrites;
    sum->rehashes += stats.rehashes;
    sum->partitions += stats.partitions;
    sum->splits += stats.splits;
    sum->merges += stats.merges;
    sum->shrinks += stats.shrinks;
    sum->folded += stats.folded;
}

/* By turns cleanly, as after a kill, and with a read-only look at the unclean image. */
static void reopen(struct store **store, struct memory_device *device, struct store_options options,
                   const struct store_model *model, struct rng *rng)
{
    if (rng_below(rng, 2) == 0)
        ck_ok(store_close(*store));
    else
        store_abandon(*store);
    const uint64_t writes = device->counts[MEMORY_WRITE];
    options.read_only = true;
    ck_ok(store_open(&device->device, &options, store));
    ck_ok(store_model_compare(model, *store));
    ck_ok(store_close(*store));
    ck_assert_uint_eq(device->counts[MEMORY_WRITE], writes);
    options.read_only = false;
    ck_ok(store_open(&device->device, &options, store));
}

static const struct {
    uint32_t page_size, group_pages, buffer_pages;
    bool foreground, fixed;
    uint32_t buckets; /* of a hashed header, which does not grow if they are 2 */
    struct store_policy policy;
} shapes[] = {
    {512, 6, 0, true, false, 0, {0}},
    {512, 6, 3, true, false, 0, {0}},
    {512, 16, 5, true, true, 0, {0}},
    {512, 6, 0, false, false, 0, {0}},
    {1024, 6, 4, false, false, 0, {0}},
    {512, 1, 0, true, false, 0, {0}},
    {512, 6, 0, true, false, 1, {0}},
    {512, 6, 3, false, false, 3, {0}},
    {512, 6, 0, true, false, 2, {0}},
    {512, 6, 0, true, false, 5, {4, true, true, 0, 0}},
    {512, 6, 0, true, false, 0, {.staging_from = 1, .paid_bytes = 100}},
    {512, 6, 3, false, false, 0, {.staging_from = 1, .paid_bytes = 20}},
    {512, 16, 0, true, true, 0, {.staging_from = 1, .paid_bytes = 5}},
};

START_TEST(random_operations_match_the_model)
{
    struct rng rng = rng_start(__func__, _i);
    struct memory_device *device =
        shapes[_i].fixed ? memory_device_create_fixed(4 << 20) : memory_device_create();
    struct store_format format = tiny_format();
    struct store_options options = tiny_options();
    format.seed = rng_next(&rng);
    format.page_size = shapes[_i].page_size;
    format.group_pages = shapes[_i].group_pages;
    format.buckets = shapes[_i].buckets;
    format.hashed = format.buckets > 0;
    format.fixed = format.buckets == 2;
    options.policy = shapes[_i].policy;
    options.buffer_pages = shapes[_i].buffer_pages;
    options.foreground = shapes[_i].foreground;
    struct store *store = NULL;
    struct store_model model = {0};
    struct store_stats sum = {0};
    ck_ok(store_create(&device->device, &format, &options, &store));
    ck_ok(store_close(store));
    ck_ok(store_open(&device->device, &options, &store));

    for (uint32_t step = 0; step < (long_mode() ? 200000U : 6000U); step++) {
        ck_ok(store_model_step(&model, store, &rng));
        ck_ok(store_model_check_key(&model, store, (uint32_t)rng_below(&rng, MODEL_KEYS)));
        const uint32_t first = (uint32_t)rng_below(&rng, MODEL_KEYS - 60);
        ck_ok(store_model_check_range(&model, store, first, first + (uint32_t)rng_below(&rng, 60)));
        if (rng_below(&rng, 30) == 0)
            ck_ok(rng_below(&rng, 2) == 0 ? store_sync(store) : store_checkpoint(store));
        if (rng_below(&rng, 150) == 0) {
            ck_ok(store_model_compare(&model, store));
            add_stats(store, &sum);
            reopen(&store, device, options, &model, &rng);
        }
    }
    ck_ok(store_model_compare(&model, store));
    for (uint32_t key = 0; key < MODEL_KEYS; key++)
        ck_ok(store_model_change(&model, store, key, false));
    if (options.policy.staging_from != 0)
        ck_ok(store_model_compact(store));
    ck_ok(store_checkpoint(store));
    ck_ok(store_model_compare(&model, store));
    add_stats(store, &sum);
    ck_ok(store_close(store));
    ck_assert(sum.rehashes > 0 && sum.splits > 0 && sum.merges > 0 && sum.shrinks > 0);
    ck_assert_int_eq(sum.folded > 0, options.policy.staging_from != 0);
    if (sum.folded == 0)
        ck_assert_int_eq(sum.overwrites > 0, format.group_pages > 1);
    ck_assert_int_eq(sum.partitions > 0, options.buffer_pages != 0);
    device_close(&device->device);
}
END_TEST

struct store_fixture {
    struct memory_device *device;
    struct store *store;
    struct store_batch *batch;
};

static struct store_fixture start(uint32_t page_size)
{
    struct store_fixture self = {.device = memory_device_create()};
    const struct store_format format = {.page_size = page_size, .seed = 1};
    const struct store_options options = {.foreground = true};
    ck_ok(store_create(&self.device->device, &format, &options, &self.store));
    ck_ok(store_batch_create(self.store, &self.batch));
    return self;
}

static void stop(struct store_fixture *self)
{
    store_batch_destroy(self->batch);
    ck_assert_int_eq(store_model_problems(self->store), 0);
    ck_ok(store_close(self->store));
    device_close(&self->device->device);
}

START_TEST(a_refused_batch_changes_nothing)
{
    struct store_fixture self = start(4096);
    static const uint8_t bytes[STORE_RECORD_MAX];
    const struct store_limits limits = store_limits(self.store);
    const struct slice good = slice_of_string("good");
    const struct {
        size_t key, value;
        int error;
    } cases[] = {{0, 1, -EINVAL}, {limits.key_max + 1, 0, -E2BIG}, {1, limits.record_max, -E2BIG}};
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        struct store_blob blob;
        size_t length = 0;
        store_batch_put(self.batch, good, good);
        ck_ok(store_batch_write_blob(self.batch, good, &blob));
        store_batch_put(self.batch, slice_of(bytes, cases[i].key), slice_of(bytes, cases[i].value));
        ck_assert_int_eq(store_apply(self.batch), cases[i].error);
        ck_assert_int_eq(store_get(self.store, good, NULL, 0, &length), -ENOENT);
    }
    stop(&self);
}
END_TEST

START_TEST(the_last_change_to_a_key_wins)
{
    struct store_fixture self = start(4096);
    const struct slice key = slice_of_string("key");
    char value[4];
    size_t length = 0;
    store_batch_put(self.batch, key, slice_of_string("one"));
    store_batch_delete(self.batch, key);
    store_batch_put(self.batch, key, slice_of_string("four"));
    ck_ok(store_apply(self.batch));
    for (uint32_t round = 0; round < 2; round++) {
        ck_assert_int_eq(store_get(self.store, key, value, 3, &length), -ERANGE);
        ck_assert_uint_eq(length, 4);
        ck_ok(store_get(self.store, key, value, 4, &length));
        ck_assert_mem_eq(value, "four", 4);
        ck_ok(store_checkpoint(self.store));
    }
    stop(&self);
}
END_TEST

/* The longest records with the longest fences: the search must still end. */
START_TEST(records_at_the_limits_fit)
{
    struct store_fixture self = start(512U << _i);
    const struct store_limits limits = store_limits(self.store);
    uint8_t key[STORE_KEY_MAX] = {0};
    uint8_t value[STORE_RECORD_MAX] = {0};
    const size_t value_length = limits.record_max - limits.key_max;
    for (uint32_t pass = 0; pass < 2; pass++) {
        for (uint32_t i = 0; i < 600; i++) {
            size_t length = 0;
            key[limits.key_max - 2] = (uint8_t)(i >> 8);
            key[limits.key_max - 1] = (uint8_t)i;
            const struct slice name = slice_of(key, limits.key_max);
            if (pass == 0) {
                value[0] = (uint8_t)i;
                store_batch_put(self.batch, name, slice_of(value, value_length));
                continue;
            }
            ck_ok(store_get(self.store, name, value, sizeof value, &length));
            ck_assert(length == value_length && value[0] == (uint8_t)i);
        }
        ck_ok(store_apply(self.batch));
        ck_ok(store_checkpoint(self.store));
    }
    stop(&self);
}
END_TEST

START_TEST(any_part_of_a_blob_is_one_read)
{
    struct rng rng = rng_start(__func__, 0);
    struct store_fixture self = start(4096);
    static uint8_t bytes[600000];
    static uint8_t found[sizeof bytes];
    struct store_blob blob;
    rng_fill(&rng, bytes, sizeof bytes);
    ck_ok(store_batch_write_blob(self.batch, slice_of(bytes, sizeof bytes), &blob));
    for (uint32_t i = 0; i < 200; i++) {
        const uint32_t from = (uint32_t)rng_below(&rng, sizeof bytes);
        const uint32_t length = (uint32_t)rng_between(&rng, 1, sizeof bytes - from);
        const uint64_t reads = self.device->counts[MEMORY_READ];
        ck_ok(store_read_blob(self.store, &blob, from, length, found));
        ck_assert(memcmp(found, bytes + from, length) == 0);
        ck_assert_uint_eq(self.device->counts[MEMORY_READ], reads + 1);
    }
    ck_assert_int_eq(store_read_blob(self.store, &blob, 1, sizeof bytes, found), -EIO);
    blob.tag++;
    ck_assert_int_eq(store_read_blob(self.store, &blob, 0, 1, found), -EIO);
    stop(&self);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, random_operations_match_the_model, 0,
                        sizeof shapes / sizeof *shapes);
    tcase_add_test(tests, a_refused_batch_changes_nothing);
    tcase_add_test(tests, the_last_change_to_a_key_wins);
    tcase_add_loop_test(tests, records_at_the_limits_fit, 0, 8);
    tcase_add_test(tests, any_part_of_a_blob_is_one_read);
}
