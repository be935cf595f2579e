/* The engine's salvage and repair. tests/fs damages whole volumes at random. */
#include <errno.h>

#include "engine/base/format.h"
#include "engine/maintain/repair.h"
#include "tests/support/regions.h"
#include "tests/support/runner.h"
#include "tests/support/store_model.h"

static struct regions regions;

static void wipe(struct memory_device *device, struct region region)
{
    memset(device->bytes + region.offset, 0, region.length);
}

static int problems_of(struct memory_device *device)
{
    struct store *store = NULL;
    ck_ok(store_open(&device->device, &(struct store_options){.read_only = true, .salvage = true},
                     &store));
    const int problems = store_model_problems(store);
    ck_ok(store_close(store));
    return problems;
}

/* The budget is so small that the free-space map takes several windows. */
static struct store *repair_and_open(struct memory_device *device)
{
    struct store_options options = tiny_options();
    struct store *store = NULL;
    options.pending_bytes = 100;
    ck_ok(store_repair(&device->device, &options, store_model_blobs, NULL));
    ck_assert_int_eq(problems_of(device), 0);
    options = tiny_options();
    ck_ok(store_open(&device->device, &options, &store));
    return store;
}

/* Stale copies of groups pile up, with many deleted records in them. */
START_TEST(a_lost_header_comes_back_exactly)
{
    struct rng rng = rng_start(__func__, _i);
    struct memory_device *device = memory_device_create();
    struct store_format format = tiny_format();
    format.hashed = _i == 1;
    format.buckets = 3;
    const struct store_options options = tiny_options();
    struct store_model model = {0};
    struct store *store = NULL;
    ck_ok(store_create(&device->device, &format, &options, &store));
    for (uint32_t round = 0; round < (long_mode() ? 5000U : 150U); round++) {
        for (uint64_t steps = rng_below(&rng, 80); steps > 0; steps--)
            ck_ok(store_model_step(&model, store, &rng));
        if (round % 2 == 0)
            ck_ok(store_close(store));
        else
            store_abandon(store);
        regions_find(device, &regions);
        wipe(device, regions_pick(&regions, REGION_SNAPSHOT, 0));
        ck_assert_int_eq(problems_of(device), 1 << STORE_BAD_CATALOG);
        store = repair_and_open(device);
        ck_ok(store_model_compare(&model, store));
    }
    ck_ok(store_close(store));
    device_close(&device->device);
}
END_TEST

/* With the header and all current pages gone, only stale groups are left, and none may be used. */
START_TEST(stale_groups_stay_buried)
{
    struct rng rng = rng_start(__func__, _i);
    struct memory_device *device = memory_device_create();
    const struct store_format format = tiny_format();
    const struct store_options options = tiny_options();
    struct store_model model = {0};
    struct store *store = NULL;
    ck_ok(store_create(&device->device, &format, &options, &store));
    while (model.batches < 100 + 37 * (uint64_t)_i)
        ck_ok(store_model_step(&model, store, &rng));
    ck_ok(store_close(store));
    regions_find(device, &regions);
    for (uint32_t i = 0; i < regions.count; i++)
        if (regions.items[i].kind != REGION_SUPERBLOCK)
            wipe(device, regions.items[i]);
    store = repair_and_open(device);
    ck_ok(store_model_compare(&(struct store_model){.batches = model.batches}, store));
    ck_ok(store_close(store));
    device_close(&device->device);
}
END_TEST

START_TEST(a_damaged_log_loses_one_batch)
{
    struct memory_device *device = memory_device_create();
    const struct store_format format = tiny_format();
    const struct store_options options = tiny_options();
    struct store_model model = {0};
    struct store *store = NULL;
    ck_ok(store_create(&device->device, &format, &options, &store));
    ck_ok(store_close(store));
    ck_ok(store_open(&device->device, &options, &store));
    for (uint32_t key = 0; key < 60; key++)
        ck_ok(store_model_change(&model, store, key, true));
    ck_ok(store_sync(store));
    store_abandon(store);
    regions_find(device, &regions);
    device->bytes[regions_pick(&regions, REGION_LOG, 0).offset] ^= 1;
    ck_assert(problems_of(device) & 1 << STORE_BAD_LOG);
    store = repair_and_open(device);
    model.versions[0] = 0;
    ck_ok(store_model_compare(&model, store));
    ck_ok(store_close(store));
    device_close(&device->device);
}
END_TEST

static int refuse_bad_sector(void *context, enum memory_request request, const void *data,
                             uint64_t length, uint64_t offset)
{
    uint64_t *bad = context;
    if (*bad - offset >= length)
        return 0;
    if (request == MEMORY_WRITE) /* as a disk does, by remapping it */
        *bad = UINT64_MAX;
    return request == MEMORY_READ && data != NULL ? -EIO : 0;
}

/* Finding the groups again reads the whole device, and an error must cost only its own block. */
START_TEST(an_unreadable_sector_is_read_around)
{
    struct rng rng = rng_start(__func__, _i);
    struct memory_device *device = memory_device_create();
    const struct store_format format = tiny_format();
    const struct store_options options = tiny_options();
    struct store_model model = {0};
    struct store *store = NULL;
    ck_ok(store_create(&device->device, &format, &options, &store));
    while (model.batches < 200)
        ck_ok(store_model_step(&model, store, &rng));
    ck_ok(store_close(store));
    regions_find(device, &regions);
    wipe(device, regions_pick(&regions, REGION_SNAPSHOT, 0));
    uint64_t bad = _i == 0 ? 0 : FORMAT_TWIN_OFFSET;
    device->hook = refuse_bad_sector;
    device->context = &bad;
    ck_assert_int_eq(problems_of(device), 1 << STORE_BAD_CATALOG | 1 << STORE_BAD_SUPERBLOCK);
    store = repair_and_open(device);
    ck_ok(store_model_compare(&model, store));
    ck_ok(store_close(store));
    device_close(&device->device);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_lost_header_comes_back_exactly, 0, 2);
    tcase_add_loop_test(tests, stale_groups_stay_buried, 0, 20);
    tcase_add_test(tests, a_damaged_log_loses_one_batch);
    tcase_add_loop_test(tests, an_unreadable_sector_is_read_around, 0, 2);
}
