/* The promises of <phfs/store.h>. */
#include <phfs/store.h>
#include <phfs/volume.h>

#include "tests/library/scratch.h"

/* The library has a function of this name too, and the link must not mind. */
void report(void *context, const char *line);

void report(void *context, const char *line)
{
    *(int *)context += line[0] != '\0';
}

static int put(struct phfs_store *store, const char *key, const void *value, size_t length)
{
    struct phfs_store_batch *batch;
    ck_ok(phfs_store_batch_create(store, &batch));
    phfs_store_batch_put(batch, key, strlen(key), value, length);
    const int result = phfs_store_batch_apply(batch);
    phfs_store_batch_destroy(batch);
    return result;
}

static int create_and_put(const char *image)
{
    struct phfs_store *store;
    return phfs_store_create(image, NULL, &store) || put(store, "key", "value", 5);
}

START_TEST(a_new_store_survives_its_process_and_is_not_overwritten)
{
    const struct scratch image = scratch_file();
    struct phfs_store *store;
    struct phfs_store *second;
    struct phfs_volume *volume;
    char value[5];
    size_t length;
    int reports = 0;
    struct phfs_store_options options = {
        .size = sizeof options, .report = report, .report_context = &reports};
    die_after(create_and_put, image.path);
    ck_fails(phfs_store_create(image.path, &options, &store), EEXIST);
    ck_assert(store == NULL && reports == 1);
    ck_fails(phfs_volume_open(image.path, NULL, &volume), EMEDIUMTYPE);

    options.flags = PHFS_STORE_READ_ONLY;
    ck_ok(phfs_store_open(image.path, &options, &store));
    ck_fails(phfs_store_open(image.path, NULL, &second), EBUSY);
    ck_fails(phfs_store_get(store, "key", 3, NULL, 0, &length), ERANGE);
    ck_assert_uint_eq(length, 5);
    ck_ok(phfs_store_get(store, "key", 3, value, sizeof value, &length));
    ck_assert_mem_eq(value, "value", 5);
    ck_fails(phfs_store_get(store, NULL, 0, NULL, 0, &length), ENOENT);
    ck_fails(put(store, "key", NULL, 0), EROFS);
    struct phfs_store_load *load;
    ck_fails(phfs_store_load_begin(store, NULL, &load), EROFS);
    ck_ok(phfs_store_sync(store));
    ck_ok(phfs_store_close(store));

    options.flags = PHFS_STORE_OVERWRITE;
    ck_ok(phfs_store_create(image.path, &options, &store));
    ck_fails(phfs_store_get(store, "key", 3, value, sizeof value, &length), ENOENT);
    ck_ok(phfs_store_close(store));
}
END_TEST

START_TEST(structs_can_grow_and_the_unknown_is_refused)
{
    const struct scratch image = scratch_file();
    struct phfs_store *store;
    struct {
        struct phfs_store_options options;
        uint64_t later;
    } newer = {{.size = sizeof newer, .page_size = 65536}, 1};
    ck_fails(phfs_store_create(image.path, &newer.options, &store), E2BIG);
    const struct phfs_store_options wrong[] = {
        {.size = 8},
        {.size = sizeof *wrong, .flags = 1U << 31},
        {.size = sizeof *wrong, .buckets = 1},
        {.size = sizeof *wrong, .page_size = 1000},
        {.size = sizeof *wrong, .flags = PHFS_STORE_READ_ONLY}};
    for (size_t i = 0; i < sizeof wrong / sizeof *wrong; i++)
        ck_fails(phfs_store_create(image.path, &wrong[i], &store), EINVAL);
    newer.later = 0;
    ck_ok(phfs_store_create(image.path, &newer.options, &store));
    struct {
        struct phfs_store_limits limits;
        uint32_t later;
    } found = {{.size = sizeof found}, 1};
    ck_ok(phfs_store_limits(store, &found.limits));
    ck_assert(found.limits.size == sizeof found && found.later == 0);
    ck_assert(found.limits.key_max == 511 && found.limits.record_max == 8704);
    static const char value[8704];
    ck_ok(put(store, "k", value, sizeof value - 1));
    ck_fails(put(store, "k", value, sizeof value), E2BIG);
    ck_fails(put(store, "", NULL, 0), EINVAL);
    ck_ok(phfs_store_close(store));
}
END_TEST

START_TEST(a_full_store_still_deletes)
{
    const struct phfs_store_options options = {.size = sizeof options, .size_limit = 8 << 20};
    static const char value[2000];
    struct phfs_store *store;
    struct phfs_store_batch *batch;
    char key[16];
    int count = 0;
    ck_ok(phfs_store_create(scratch_file().path, &options, &store));
    int result;
    do {
        snprintf(key, sizeof key, "%06d", count++);
    } while ((result = put(store, key, value, sizeof value)) == 0);
    ck_fails(result, ENOSPC);
    ck_ok(phfs_store_batch_create(store, &batch));
    while (count > 0) {
        snprintf(key, sizeof key, "%06d", --count);
        phfs_store_batch_delete(batch, key, 6);
        ck_ok(phfs_store_batch_apply(batch));
    }
    phfs_store_batch_destroy(batch);
    ck_ok(put(store, key, value, sizeof value));
    ck_ok(phfs_store_close(store));
}
END_TEST

static int expect_next(void *context, const void *key, size_t key_length, const void *value,
                       size_t value_length)
{
    char expected[16];
    int *next = context;
    (void)value;
    snprintf(expected, sizeof expected, "%06d", (*next)++);
    return key_length == 6 && value_length == 0 && memcmp(key, expected, 6) == 0 ? 0 : 9;
}

START_TEST(a_load_appears_whole_or_not_at_all)
{
    const struct scratch image = scratch_file();
    struct phfs_store *store;
    struct phfs_store_load *load;
    struct phfs_store_load_options options = {.size = sizeof options, .flags = 1};
    int next = 0;
    ck_ok(phfs_store_create(image.path, NULL, &store));
    ck_fails(phfs_store_load_begin(store, &options, &load), EINVAL);
    options.flags = 0;
    ck_ok(phfs_store_load_begin(store, &options, &load));
    ck_ok(phfs_store_load_put(load, "gone", 4, NULL, 0));
    ck_fails(put(store, "k", NULL, 0), EBUSY);
    phfs_store_load_abort(load);
    ck_fails(put(store, "k", NULL, 0), EROFS);
    (void)phfs_store_close(store);

    ck_ok(phfs_store_open(image.path, NULL, &store));
    ck_ok(phfs_store_load_begin(store, &options, &load));
    for (int i = 0; i < 20000; i++) {
        char key[16];
        snprintf(key, sizeof key, "%06d", i * 7 % 20000);
        ck_ok(phfs_store_load_put(load, key, 6, NULL, 0));
    }
    ck_ok(phfs_store_load_finish(load));
    ck_fails(phfs_store_load_begin(store, NULL, &load), ENOTEMPTY);
    ck_ok(phfs_store_scan(store, NULL, 0, NULL, 0, expect_next, &next));
    ck_assert_int_eq(next, 20000);
    ck_assert_int_eq(phfs_store_scan(store, NULL, 0, NULL, 0, expect_next, &next), 9);
    ck_ok(phfs_store_close(store));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_new_store_survives_its_process_and_is_not_overwritten);
    tcase_add_test(tests, structs_can_grow_and_the_unknown_is_refused);
    tcase_add_test(tests, a_full_store_still_deletes);
    tcase_add_test(tests, a_load_appears_whole_or_not_at_all);
}
