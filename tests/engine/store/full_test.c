/* An image at its limit, on a full host, and under churn. */
#include <errno.h>
#include <stdlib.h>

#include "tests/support/memory_device.h"
#include "tests/support/runner.h"
#include "tests/support/store_model.h"

enum {
    LIMIT = 6 << 20,
    KEYS = 1 << 17,
    BLOB_MAX = 20000,
};

enum wall {
    SIZE_LIMIT,
    FULL_HOST,
    FIXED_DEVICE,
    WALLS,
};

struct filling {
    struct rng rng;
    struct memory_device *device;
    struct store_options options;
    struct store *store;
    struct store_batch *batch;
    uint32_t value_max;
    uint64_t bytes; /* that the records and blobs take */
    uint32_t sizes[KEYS];
    struct store_blob blobs[KEYS];
};

static void open_store(struct filling *self)
{
    ck_ok(store_open(&self->device->device, &self->options, &self->store));
    ck_ok(store_batch_create(self->store, &self->batch));
}

static void close_store(struct filling *self, bool cleanly)
{
    store_batch_destroy(self->batch);
    if (cleanly)
        ck_ok(store_close(self->store));
    else
        store_abandon(self->store);
}

static struct filling *start(const char *test, uint32_t variant, enum wall wall)
{
    struct filling *self = calloc(1, sizeof *self);
    self->rng = rng_start(test, variant);
    self->device =
        wall == FIXED_DEVICE ? memory_device_create_fixed(LIMIT) : memory_device_create();
    self->device->host_limit = wall == FULL_HOST ? LIMIT : 0;
    const struct store_format format = {
        .page_size = 4096, .size_limit = wall == SIZE_LIMIT ? LIMIT : 0, .seed = variant + 1};
    self->options = (struct store_options){.foreground = variant % 2, .pending_bytes = 1 << 20};
    self->value_max = variant % 4 < 2 ? 200 : 1000;
    ck_ok(store_create(&self->device->device, &format, &self->options, &self->store));
    ck_ok(store_close(self->store));
    open_store(self);
    return self;
}

static void stop(struct filling *self)
{
    close_store(self, true);
    device_close(&self->device->device);
    free(self);
}

static int add(struct filling *self, uint32_t key, uint32_t blob_percent)
{
    static const uint8_t zeros[BLOB_MAX];
    uint8_t tagged[1 + sizeof(struct store_blob)] = {'B'};
    struct store_blob blob = {0};
    struct slice value = slice_of(zeros, rng_between(&self->rng, 1, self->value_max));
    if (rng_below(&self->rng, 100) < blob_percent) {
        const struct slice bytes = slice_of(zeros, rng_between(&self->rng, 1, BLOB_MAX));
        const int error = store_batch_write_blob(self->batch, bytes, &blob);
        if (error < 0)
            return error;
        memcpy(tagged + 1, &blob, sizeof blob);
        value = slice_of(tagged, sizeof tagged);
    }
    store_batch_put(self->batch, slice_of(&key, sizeof key), value);
    const int error = store_apply(self->batch);
    if (error == 0) {
        self->blobs[key] = blob;
        self->sizes[key] = (uint32_t)(8 + value.length + store_blob_footprint(blob.length));
        self->bytes += self->sizes[key];
    }
    return error;
}

/* Like an unlink, it also rewrites another record. */
static void drop(struct filling *self, uint32_t key)
{
    store_batch_use_reserve(self->batch);
    store_batch_delete(self->batch, slice_of(&key, sizeof key));
    store_batch_put(self->batch, slice_of_string("directory"), slice_of(&key, 1 + key % 4));
    if (self->blobs[key].length > 0)
        store_batch_free_blob(self->batch, &self->blobs[key]);
    const int error = store_apply(self->batch);
    if (error < 0)
        ck_abort_msg("a deletion failed: %s", error_text(error));
    self->bytes -= self->sizes[key];
    self->sizes[key] = 0;
}

static void drop_some(struct filling *self, uint32_t percent)
{
    for (uint32_t key = 0; key < KEYS; key++)
        if (self->sizes[key] > 0 && rng_below(&self->rng, 100) < percent)
            drop(self, key);
}

static int add_any(struct filling *self, uint32_t blob_percent)
{
    const uint32_t key = (uint32_t)rng_below(&self->rng, KEYS);
    return self->sizes[key] == 0 ? add(self, key, blob_percent) : 0;
}

/* Until even small records are refused. */
static void fill(struct filling *self, uint32_t blob_percent)
{
    for (uint32_t refusals = 0; refusals < 40;) {
        const int error = add_any(self, refusals < 20 ? blob_percent : 0);
        if (error != 0 && error != -ENOSPC)
            ck_abort_msg("%s", error_text(error));
        refusals += error != 0;
    }
}

static struct store_stats check_all(struct filling *self)
{
    for (uint32_t key = 0; key < KEYS; key++) {
        uint8_t value[1000];
        size_t length = 0;
        const int error = store_get(self->store, slice_of(&key, sizeof key), value, 1000, &length);
        if (error != (self->sizes[key] > 0 ? 0 : -ENOENT))
            ck_abort_msg("key %u: %s", key, error_text(error));
    }
    ck_assert_int_eq(store_model_problems(self->store), 0);
    struct store_stats stats;
    store_stats(self->store, &stats);
    ck_assert(!stats.read_only);
    ck_assert_uint_le(stats.image_bytes, LIMIT);
    return stats;
}

START_TEST(a_full_image_refuses_additions_and_nothing_else)
{
    struct filling *self = start(__func__, _i, _i / 4);
    const uint64_t available = check_all(self).available_bytes;
    ck_assert_uint_gt(available, LIMIT * 85 / 100);
    for (uint32_t round = 0; round < (long_mode() ? 100U : 6U); round++) {
        /* Blobs break free space into fragments, which the groups then have to live in. */
        fill(self, round % 3 == 2 ? 0 : 10);
        close_store(self, round % 2 == 0);
        open_store(self);
        const struct store_stats full = check_all(self);
        ck_assert_uint_gt(self->bytes, LIMIT * 45 / 100);
        ck_assert_uint_lt(full.available_bytes, LIMIT / 10);
        drop_some(self, round % 2 == 0 ? 5 : 50);
    }
    drop_some(self, 100);
    ck_ok(store_checkpoint(self->store));
    ck_assert_uint_gt(check_all(self).available_bytes, available * 97 / 100);
    stop(self);
}
END_TEST

START_TEST(churn_leaves_the_size_level)
{
    struct filling *self = start(__func__, 1, WALLS);
    struct store_stats early = {0};
    for (uint32_t round = 0; round < 40; round++) {
        while (self->bytes < LIMIT / 3)
            ck_ok(add_any(self, 10));
        drop_some(self, round % 5 == 0 ? 100 : 50);
        if (round == 4)
            early = check_all(self);
    }
    const struct store_stats late = check_all(self);
    ck_assert_uint_le(late.image_bytes, early.image_bytes * 5 / 4);
    ck_assert_uint_le(late.header_bytes, early.header_bytes * 2);
    drop_some(self, 100);
    ck_ok(store_checkpoint(self->store));
    ck_assert_uint_le(check_all(self).groups, 2);
    stop(self);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_full_image_refuses_additions_and_nothing_else, 0, 4 * WALLS);
    tcase_add_test(tests, churn_leaves_the_size_level);
}
