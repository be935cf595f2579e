/* What gets in key order read, when they are dense and when they are sparse. */
#include "engine/maintain/load.h"
#include "engine/store/preload.h"
#include "tests/support/memory_device.h"
#include "tests/support/runner.h"

enum {
    RECORDS = 50000
};

START_TEST(dense_gets_read_groups_and_sparse_ones_pages)
{
    const bool dense = _i == 0;
    const uint64_t step = dense ? 10 : 5000;
    uint8_t value[100] = {0};
    struct memory_device *device = memory_device_create();
    const struct store_options options = {.foreground = true};
    struct store *store = NULL;
    struct store_load *load = NULL;
    ck_ok(store_create(&device->device, &(struct store_format){.page_size = 4096, .seed = 1},
                       &options, &store));
    int error = store_load_begin(store, &(struct store_load_options){0}, &load);
    for (uint64_t i = 0; error == 0 && i < RECORDS; i++)
        error = store_load_put(load, slice_of(&(uint64_t){htobe64(i)}, sizeof i),
                               slice_of(value, sizeof value));
    ck_ok(first_error(error, store_load_finish(load)));
    ck_ok(store_close(store));
    ck_ok(store_open(&device->device, &options, &store));

    struct store_stats before, after;
    struct store_preloader preloader = {0};
    store_stats(store, &before);
    for (uint64_t i = 0; error == 0 && i < RECORDS; i += step) {
        const uint64_t key = htobe64(i);
        size_t length = 0;
        store_preload(store, &preloader, slice_of(&key, sizeof key));
        error = store_get(store, slice_of(&key, sizeof key), value, sizeof value, &length);
    }
    ck_ok(error);
    store_stats(store, &after);
    if (dense)
        ck_assert_uint_le(after.device_reads - before.device_reads, after.groups + 3);
    else
        ck_assert_uint_eq(after.bytes_read - before.bytes_read, RECORDS / step * 4096);
    ck_ok(store_close(store));
    ck_ok(device_close(&device->device));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, dense_gets_read_groups_and_sparse_ones_pages, 0, 2);
}
