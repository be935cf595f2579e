/* The stage: what it costs to write and read, what bounds it, and what damage to it does. */
#include <errno.h>

#include "engine/base/format.h"
#include "engine/maintain/load.h"
#include "engine/maintain/repair.h"
#include "tests/support/regions.h"
#include "tests/support/runner.h"
#include "tests/support/store_model.h"

enum {
    LOADED = 200000,
    VALUE_BYTES = 100,
    BATCH_RECORDS = 100,
    PAGE_BYTES = 4096,
};

/* A store of even numbers, to which odd ones are added. */
struct numbers {
    struct memory_device *device;
    struct store_options options;
    struct store *store;
    struct rng rng;
};

static struct slice key_of(uint64_t number, uint64_t *buffer)
{
    *buffer = htobe64(number);
    return slice_of(buffer, sizeof *buffer);
}

static struct store_stats stats_of(struct store *store)
{
    struct store_stats stats;
    store_stats(store, &stats);
    return stats;
}

static void reopen(struct numbers *self)
{
    ck_ok(store_close(self->store));
    ck_ok(store_open(&self->device->device, &self->options, &self->store));
}

static void load_numbers(struct numbers *self, const char *name, uint64_t size_limit)
{
    static const uint8_t value[VALUE_BYTES];
    struct store_load *load = NULL;
    uint64_t key;
    *self = (struct numbers){.device = memory_device_create(),
                             .options = {.foreground = true,
                                         .cache_bytes = 1,
                                         .pending_bytes = 512 << 10,
                                         .policy.staging_from = 1 << 20},
                             .rng = rng_start(name, 0)};
    const struct store_format format = {
        .page_size = PAGE_BYTES, .size_limit = size_limit, .seed = 1};
    ck_ok(store_create(&self->device->device, &format, &self->options, &self->store));
    int error = store_load_begin(self->store, &(struct store_load_options){0}, &load);
    for (uint64_t i = 0; error == 0 && i < LOADED; i++)
        error = store_load_put(load, key_of(2 * i, &key), slice_of(value, sizeof value));
    ck_ok(first_error(error, store_load_finish(load)));
    reopen(self);
}

static int add_numbers(struct numbers *self, uint64_t count)
{
    static const uint8_t value[VALUE_BYTES];
    struct store_batch *batch = NULL;
    uint64_t key;
    int error = store_batch_create(self->store, &batch);
    for (uint64_t i = 1; error == 0 && i <= count; i++) {
        store_batch_put(batch, key_of(2 * rng_below(&self->rng, LOADED) + 1, &key),
                        slice_of(value, sizeof value));
        error = i % BATCH_RECORDS == 0 ? store_apply(batch) : 0;
    }
    store_batch_destroy(batch);
    return error;
}

static void finish(struct numbers *self)
{
    ck_assert_int_eq(store_model_problems(self->store), 0);
    ck_ok(store_close(self->store));
    device_close(&self->device->device);
}

static int count_record(void *context, struct slice key, struct slice value)
{
    (void)key;
    (void)value;
    ++*(uint64_t *)context;
    return 0;
}

START_TEST(a_get_is_one_read_and_a_short_scan_reads_only_its_runs)
{
    struct numbers self;
    uint8_t value[VALUE_BYTES];
    uint64_t from;
    uint64_t to;
    size_t length;
    load_numbers(&self, __func__, 0);
    ck_ok(add_numbers(&self, 8000));
    reopen(&self);
    const struct store_stats before = stats_of(self.store);
    ck_assert_uint_gt(before.staged_records, 7000);
    uint64_t staged_hits = 0;
    for (uint64_t i = 0; i < 5000; i++) {
        const uint64_t number = rng_below(&self.rng, 2 * LOADED);
        const uint64_t reads = self.device->counts[MEMORY_READ];
        const int result =
            store_get(self.store, key_of(number, &from), value, sizeof value, &length);
        if (self.device->counts[MEMORY_READ] > reads + 1 || (result != 0 && number % 2 == 0))
            ck_abort_msg("getting %ju gave %d", (uintmax_t)number, result);
        staged_hits += result == 0 && number % 2 == 1;
    }
    ck_assert_uint_gt(staged_hits, 50);

    /* Each scan has ten loaded records, and reads their one or two groups. */
    const uint64_t reads = self.device->counts[MEMORY_READ];
    uint64_t visited = 0;
    for (uint64_t i = 0; i < 1000; i++) {
        const uint64_t first = rng_below(&self.rng, 2 * LOADED - 20);
        ck_ok(store_scan(self.store, key_of(first, &from), key_of(first + 20, &to), count_record,
                         &visited));
    }
    ck_assert_uint_le(self.device->counts[MEMORY_READ] - reads, 1100 + (visited - 10000));
    finish(&self);
}
END_TEST

START_TEST(nothing_is_staged_if_the_index_would_be_too_small_to_pay)
{
    struct numbers self;
    load_numbers(&self, __func__, 0);
    self.options.pending_bytes = 96 << 10;
    reopen(&self);
    ck_ok(add_numbers(&self, 2000));
    reopen(&self);
    ck_assert_uint_eq(stats_of(self.store).staged_records, 0);
    finish(&self);
}
END_TEST

START_TEST(closing_folds_nothing_and_compaction_folds_all)
{
    struct numbers self;
    load_numbers(&self, __func__, 0);
    ck_ok(add_numbers(&self, 1000));
    const uint64_t writes = self.device->counts[MEMORY_WRITE];
    reopen(&self);
    const struct store_stats stats = stats_of(self.store);
    ck_assert_uint_gt(stats.staged_records, 990);
    ck_assert_uint_le(self.device->counts[MEMORY_WRITE] - writes, stats.run_pages + 20);
    const struct disk_superblock *super = (const struct disk_superblock *)self.device->bytes;
    ck_assert_uint_eq(le32_get(&super->features.refuse), FEATURE_RUNS);

    ck_ok(store_model_compact(self.store));
    ck_assert_uint_eq(stats_of(self.store).run_pages, 0);
    ck_assert_uint_eq(stats_of(self.store).records, LOADED + stats.staged_records);
    ck_assert_uint_eq(
        le32_get(&((const struct disk_superblock *)self.device->bytes)->features.refuse), 0);
    finish(&self);
}
END_TEST

/* Returns the bytes written for each record. */
static uint64_t cost_of_adding(struct numbers *self, uint64_t count)
{
    const uint64_t before = stats_of(self->store).bytes_written;
    for (uint64_t done = 0; done < count; done += 1000) {
        ck_ok(add_numbers(self, 1000));
        const struct store_stats stats = stats_of(self->store);
        ck_assert_uint_le(stats.stage_bytes + stats.pending_bytes, self->options.pending_bytes);
    }
    return (stats_of(self->store).bytes_written - before) / count;
}

START_TEST(staging_bounds_memory_and_writes_less)
{
    struct numbers self;
    load_numbers(&self, __func__, 0);
    self.options.policy.paid_bytes = 100; /* so that the budget is what starts the folds */
    reopen(&self);
    const uint64_t staged = cost_of_adding(&self, 80000);
    ck_assert_uint_gt(stats_of(self.store).folded, 50000);
    self.options.policy.staging_from = UINT64_MAX;
    reopen(&self);
    ck_ok(store_model_compact(self.store));
    ck_assert_uint_gt(cost_of_adding(&self, 10000), 5 * staged);
    finish(&self);
}
END_TEST

START_TEST(short_sessions_do_not_outgrow_the_budget)
{
    struct numbers self;
    load_numbers(&self, __func__, 0);
    self.options.policy.paid_bytes = 100;
    for (uint32_t session = 0; session < 40; session++) {
        reopen(&self);
        ck_assert_uint_le(stats_of(self.store).stage_bytes, self.options.pending_bytes / 2);
        ck_ok(add_numbers(&self, 1000));
    }
    finish(&self);
}
END_TEST

START_TEST(the_stage_shrinks_steadily_as_an_image_fills)
{
    static const uint8_t zeros[64 << 10];
    struct numbers self;
    struct store_batch *batch = NULL;
    struct store_blob blob;
    load_numbers(&self, __func__, 48 << 20);
    ck_ok(add_numbers(&self, 8000));
    ck_ok(store_checkpoint(self.store));
    ck_ok(store_batch_create(self.store, &batch));
    ck_assert_uint_gt(stats_of(self.store).staged_records, 7000);
    for (uint64_t staged; (staged = stats_of(self.store).staged_records) > 4000;) {
        ck_ok(store_batch_write_blob(batch, slice_of(zeros, sizeof zeros), &blob));
        ck_ok(add_numbers(&self, 1500)); /* which reach nearly every group */
        ck_ok(store_checkpoint(self.store));
        ck_assert_uint_gt(stats_of(self.store).staged_records, staged / 3);
    }
    store_batch_destroy(batch);
    finish(&self);
}
END_TEST

struct burst {
    struct numbers *numbers;
    bool begun;
    bool sent;
    uint64_t writes;
    uint64_t writes_before; /* the one that brought the burst to its group */
};

static const char burst_value[VALUE_BYTES] = "one of a burst";

/* Fills the pending buffer at the first write, as a writer beside that one would. */
static int send_burst(void *context, enum memory_request request, const void *data, uint64_t length,
                      uint64_t offset)
{
    struct burst *burst = context;
    struct numbers *self = burst->numbers;
    (void)offset;
    if (request == MEMORY_WRITE && burst->sent) {
        if (burst->writes_before == 0 && memmem(data, length, burst_value, sizeof burst_value))
            burst->writes_before = burst->writes;
        burst->writes++;
    }
    if (request != MEMORY_WRITE || burst->begun)
        return 0;
    burst->begun = true;
    pthread_mutex_unlock(&self->device->lock);
    struct store_batch *batch = NULL;
    uint64_t key;
    ck_ok(store_batch_create(self->store, &batch));
    for (uint64_t i = 2 * LOADED;
         stats_of(self->store).pending_bytes < self->options.pending_bytes * 72 / 100; i++) {
        store_batch_put(batch, key_of(i, &key), slice_of(burst_value, sizeof burst_value));
        ck_ok(store_apply(batch));
    }
    store_batch_destroy(batch);
    pthread_mutex_lock(&self->device->lock);
    burst->sent = true;
    return 0;
}

START_TEST(a_long_fold_lets_writers_have_their_checkpoint)
{
    struct numbers self;
    struct burst burst = {.numbers = &self};
    load_numbers(&self, __func__, 0);
    ck_ok(add_numbers(&self, 2000));
    self.options.foreground = false;
    self.options.pending_bytes = 4 << 20;
    reopen(&self);
    self.device->context = &burst;
    self.device->hook = send_burst;
    ck_ok(store_fold(self.store));
    ck_assert_uint_eq(stats_of(self.store).staged_records, 0);
    finish(&self);
    ck_assert_uint_gt(burst.writes_before, 0);
    ck_assert_uint_lt(burst.writes_before, burst.writes / 10);
}
END_TEST

START_TEST(a_full_image_with_runs_can_delete_and_close)
{
    struct numbers self;
    struct store_batch *batch = NULL;
    uint64_t key;
    load_numbers(&self, __func__, 48 << 20);
    ck_ok(add_numbers(&self, 8000));
    ck_ok(store_checkpoint(self.store));
    ck_assert_uint_gt(stats_of(self.store).staged_records, 7000);
    /* Blobs fill it at once, before any checkpoint can see that coming. */
    ck_ok(store_batch_create(self.store, &batch));
    static const uint8_t zeros[PAGE_BYTES];
    struct store_blob blob;
    while (store_batch_write_blob(batch, slice_of(zeros, sizeof zeros), &blob) == 0)
        continue;
    struct store_batch *deletions = NULL;
    ck_ok(store_batch_create(self.store, &deletions));
    for (uint64_t i = 0; i < 3000; i++) {
        store_batch_use_reserve(deletions);
        store_batch_delete(deletions, key_of(2 * rng_below(&self.rng, LOADED), &key));
        ck_ok(store_apply(deletions));
    }
    ck_ok(store_checkpoint(self.store));
    store_batch_destroy(deletions);
    store_batch_destroy(batch);
    reopen(&self);
    finish(&self);
}
END_TEST

/* A clean image of the model, with many changes on its stage. */
static struct memory_device *stage_model(struct store_model *model, struct rng *rng,
                                         struct store_options *options, struct regions *regions)
{
    struct memory_device *device = memory_device_create();
    const struct store_format format = tiny_format();
    struct store *store = NULL;
    *options = tiny_options();
    options->policy = tiny_staging();
    options->reporter.emit = NULL;
    ck_ok(store_create(&device->device, &format, options, &store));
    for (uint32_t i = 0; i < 3 * MODEL_KEYS; i++)
        ck_ok(store_model_change(model, store, (uint32_t)rng_below(rng, MODEL_KEYS),
                                 rng_below(rng, 4) != 0));
    ck_ok(store_close(store));
    regions_find(device, regions);
    ck_assert_uint_gt(regions->counts[REGION_RUN], 5);
    return device;
}

/* Marks the keys that give -EIO. No other may be wrong, and so none is back in an older version. */
static uint32_t find_lost(const struct store_model *model, struct store *store, bool *lost)
{
    uint32_t count = 0;
    for (uint32_t key = 0; key < MODEL_KEYS; key++) {
        const int result = store_model_check_key(model, store, key);
        ck_assert(result == 0 || result == -EIO);
        count += lost[key] = result == -EIO;
    }
    return count;
}

enum aftermath {
    REPAIRED_AT_ONCE,
    FOLDED_AND_REPAIRED,
    FOLDED_AND_HEALED,
    AFTERMATHS,
};

START_TEST(a_damaged_run_page_costs_only_its_own_records)
{
    static struct regions regions;
    struct rng rng = rng_start(__func__, _i);
    struct store_model model = {0};
    struct store_options options;
    struct store *store = NULL;
    bool lost[MODEL_KEYS];
    bool still_lost[MODEL_KEYS];
    struct memory_device *device = stage_model(&model, &rng, &options, &regions);
    const uint64_t damaged = regions_pick(&regions, REGION_RUN, rng_next(&rng)).offset + 100;
    device->bytes[damaged] ^= 1;
    ck_ok(store_open(&device->device, &options, &store));
    ck_assert_uint_le(find_lost(&model, store, lost), 40);
    ck_assert(store_model_problems(store) & 1 << STORE_BAD_RUN);
    if (_i % AFTERMATHS != REPAIRED_AT_ONCE) {
        ck_assert_int_eq(store_model_compact(store), -EIO);
        ck_ok(store_close(store));
        ck_ok(store_open(&device->device, &options, &store));
        ck_assert_uint_eq(stats_of(store).staged_records, 0);
        (void)find_lost(&model, store, still_lost);
        ck_assert_mem_eq(lost, still_lost, sizeof lost);
        ck_assert(store_model_problems(store) & 1 << STORE_BAD_RUN);
    }
    ck_ok(store_close(store));

    if (_i % AFTERMATHS == FOLDED_AND_HEALED)
        device->bytes[damaged] ^= 1;
    else
        for (uint32_t key = 0; key < MODEL_KEYS; key++)
            model.versions[key] = lost[key] ? 0 : model.versions[key];
    ck_ok(store_repair(&device->device, &options, store_model_blobs, NULL));
    ck_ok(store_open(&device->device, &options, &store));
    ck_ok(store_model_compare(&model, store));
    ck_ok(store_close(store));
    device_close(&device->device);
}
END_TEST

START_TEST(a_lost_header_is_rebuilt_with_its_stage)
{
    static struct regions regions;
    struct rng rng = rng_start(__func__, _i);
    struct store_model model = {0};
    struct store_options options;
    struct store *store = NULL;
    struct memory_device *device = stage_model(&model, &rng, &options, &regions);
    device->bytes[regions_pick(&regions, REGION_SNAPSHOT, 0).offset + 30] ^= 1;

    /* If a run page is gone too, nothing tells which keys it had, but its loss is known. */
    struct memory_device *worse = memory_device_clone(device);
    struct store_options salvage = options;
    salvage.read_only = salvage.salvage = true;
    worse->bytes[regions_pick(&regions, REGION_RUN, 0).offset + 100] ^= 1;
    ck_ok(store_open(&worse->device, &salvage, &store));
    ck_assert_int_eq(store_model_problems(store), 1 << STORE_BAD_CATALOG | 1 << STORE_BAD_RUN);
    ck_ok(store_close(store));
    device_close(&worse->device);

    ck_ok(store_repair(&device->device, &options, store_model_blobs, NULL));
    ck_ok(store_open(&device->device, &options, &store));
    ck_ok(store_model_compare(&model, store));
    ck_ok(store_close(store));
    device_close(&device->device);
}
END_TEST

void add_tests(TCase *tests)
{
    const int scale = long_mode() ? 50 : 1;
    tcase_add_test(tests, a_get_is_one_read_and_a_short_scan_reads_only_its_runs);
    tcase_add_test(tests, nothing_is_staged_if_the_index_would_be_too_small_to_pay);
    tcase_add_test(tests, closing_folds_nothing_and_compaction_folds_all);
    tcase_add_test(tests, staging_bounds_memory_and_writes_less);
    tcase_add_test(tests, short_sessions_do_not_outgrow_the_budget);
    tcase_add_test(tests, the_stage_shrinks_steadily_as_an_image_fills);
    tcase_add_test(tests, a_long_fold_lets_writers_have_their_checkpoint);
    tcase_add_test(tests, a_full_image_with_runs_can_delete_and_close);
    tcase_add_loop_test(tests, a_damaged_run_page_costs_only_its_own_records, 0,
                        scale * 4 * AFTERMATHS);
    tcase_add_loop_test(tests, a_lost_header_is_rebuilt_with_its_stage, 0, scale * 4);
}
