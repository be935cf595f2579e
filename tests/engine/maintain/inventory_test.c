/* The list of groups and blobs that a compaction follows, with and without a temporary file. */
#include <stdlib.h>

#include "engine/maintain/inventory.h"
#include "tests/support/memory_device.h"
#include "tests/support/runner.h"
#include "tests/support/store_model.h"

enum {
    BLOBS = 3000 /* about 11 times what the sort holds in memory */
};

static const struct scene {
    const char *directory; /* NULL is the usual one */
    bool one_scan;
} scenes[] = {
    {NULL, true},
    {"/nonexistent", false},
    {"/dev/null", false}, /* seems to have room, and fails at the first spill */
};

struct tally {
    uint64_t records;
    uint64_t blobs;
    uint64_t groups;
    uint64_t end;
    struct store *store;
};

static size_t list_blob(void *context, struct slice key, struct slice value,
                        struct store_blob out[STORE_RECORD_BLOBS_MAX])
{
    (void)key;
    ((struct tally *)context)->records++;
    memcpy(out, value.data, sizeof *out);
    return 1;
}

static int count_item(void *context, const struct item *item)
{
    struct tally *tally = context;
    ck_assert_uint_ge(item->offset, tally->end);
    tally->end = item->offset + item->length;
    tally->groups += item->is_group;
    if (item->is_group)
        return 0;
    struct store_blob blob;
    size_t length = 0;
    ck_ok(store_get(tally->store, item->key, &blob, sizeof blob, &length));
    ck_assert_uint_eq(blob.offset, item->offset);
    tally->blobs++;
    return 0;
}

static void put_blobs(struct store *store)
{
    struct store_batch *batch = NULL;
    ck_ok(store_batch_create(store, &batch));
    for (uint32_t i = 0; i < BLOBS; i++) {
        const uint32_t key = i * 2654435761U;
        struct store_blob blob;
        ck_ok(store_batch_write_blob(batch, slice_of(&i, sizeof i), &blob));
        store_batch_put(batch, slice_of(&key, sizeof key), slice_of(&blob, sizeof blob));
        ck_ok(store_apply(batch));
        store_batch_reset(batch);
    }
    store_batch_destroy(batch);
    ck_ok(store_checkpoint(store));
}

START_TEST(each_item_comes_once_and_in_order)
{
    const struct scene *scene = &scenes[_i];
    struct memory_device *device = memory_device_create();
    const struct store_format format = tiny_format();
    const struct store_options options = tiny_options();
    struct tally tally = {0};
    ck_ok(store_create(&device->device, &format, &options, &tally.store));
    put_blobs(tally.store);

    if (scene->directory != NULL)
        ck_ok(setenv("TMPDIR", scene->directory, 1));
    bool met_damage = false;
    const struct store_compactor compactor = {.blobs = list_blob, .context = &tally};
    ck_ok(inventory_each(tally.store, &compactor, 0, count_item, &tally, &met_damage));
    ck_ok(unsetenv("TMPDIR"));

    struct store_stats stats;
    store_stats(tally.store, &stats);
    ck_assert(!met_damage);
    ck_assert_uint_eq(tally.blobs, BLOBS);
    ck_assert_uint_eq(tally.groups, stats.groups);
    if (scene->one_scan)
        ck_assert_uint_eq(tally.records, BLOBS);
    else
        ck_assert(tally.records > BLOBS && tally.records < 40 * BLOBS);
    ck_ok(store_close(tally.store));
    ck_ok(device_close(&device->device));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, each_item_comes_once_and_in_order, 0,
                        sizeof scenes / sizeof *scenes);
}
