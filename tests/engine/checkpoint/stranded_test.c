/* A damaged page costs its own keys and no more, and is kept for the repair (D10). */
#include <errno.h>

#include "engine/base/format.h"
#include "engine/maintain/repair.h"
#include "tests/support/fault.h"
#include "tests/support/inside.h"
#include "tests/support/power_cut.h"
#include "tests/support/regions.h"
#include "tests/support/runner.h"
#include "tests/support/store_model.h"

enum damage_kind {
    FLIPPED_BIT,
    BAD_SECTOR,
    DAMAGE_KINDS,
};

/* An unclean image with changes to every group in its log, and one page that is to be damaged. */
struct scene {
    struct rng rng;
    struct store_options options;
    struct store_model model;
    struct memory_device *device;
    struct region page;
    bool hidden[MODEL_KEYS]; /* by the damage, when the image is first opened */
};

static int fail_reads_in(void *context, enum memory_request request, const void *data,
                         uint64_t length, uint64_t offset)
{
    const struct region *region = context;
    (void)data;
    return request == MEMORY_READ && offset < region->offset + region->length &&
                   region->offset < offset + length
               ? -EIO
               : 0;
}

/* A second call heals it. */
static void toggle_damage(struct scene *scene, struct memory_device *device, enum damage_kind kind)
{
    if (kind == FLIPPED_BIT) {
        device->bytes[scene->page.offset + 100] ^= 1;
    } else {
        device->hook = device->hook == NULL ? fail_reads_in : NULL;
        device->context = &scene->page;
    }
}

static struct store *open_store(const struct scene *scene, struct memory_device *device,
                                bool read_only)
{
    struct store_options options = scene->options;
    struct store *store = NULL;
    options.read_only = read_only;
    ck_ok(store_open(&device->device, &options, &store));
    return store;
}

static uint64_t stranded_pages(struct store *store)
{
    struct store_stats stats;
    store_stats(store, &stats);
    return stats.stranded_pages;
}

static void change_some(struct scene *scene, struct store *store, uint32_t one_in)
{
    for (uint32_t key = 0; key < MODEL_KEYS; key++) {
        if (rng_below(&scene->rng, one_in) != 0)
            continue;
        const bool put = rng_below(&scene->rng, 3) != 0;
        const int error = store_model_change(&scene->model, store, key, put);
        if (error != 0 && !(error == -EIO && scene->hidden[key]))
            ck_abort_msg("changing key %u gave %d", key, error);
    }
}

static void set_scene(struct scene *scene, const char *name, uint32_t variant)
{
    static struct regions regions;
    struct store_format format = tiny_format();
    struct store *store = NULL;
    *scene = (struct scene){.rng = rng_start(name, variant),
                            .options = tiny_options(),
                            .device = memory_device_create()};
    format.hashed = variant / 2 % 2 == 1;
    scene->options.buffer_pages = variant / 4 % 2 == 1 ? 3 : 0;
    scene->options.pending_bytes = 8 << 20;
    scene->options.reporter.emit = NULL;
    ck_ok(store_create(&scene->device->device, &format, &scene->options, &store));
    change_some(scene, store, 1);
    ck_ok(store_close(store));
    store = open_store(scene, scene->device, false);
    change_some(scene, store, 2);
    ck_ok(store_sync(store));
    store_abandon(store);
    regions_find(scene->device, &regions);
    scene->page = regions_pick(&regions, REGION_PAGE, rng_next(&scene->rng));
}

static uint32_t find_hidden_keys(struct scene *scene)
{
    struct store *store = open_store(scene, scene->device, true);
    uint32_t count = 0;
    for (uint32_t key = 0; key < MODEL_KEYS; key++) {
        scene->hidden[key] = store_model_check_key(&scene->model, store, key) == -EIO;
        count += scene->hidden[key];
    }
    ck_ok(store_close(store));
    return count;
}

static int count_record(void *context, struct slice key, struct slice value)
{
    (void)key;
    (void)value;
    ++*(uint32_t *)context;
    return 0;
}

/* The hidden keys fail, rather than seem absent, and a scan gives all the others. */
static void expect_only_hidden_keys_to_fail(const struct scene *scene, struct store *store)
{
    uint32_t expected = 0;
    uint32_t scanned = 0;
    for (uint32_t key = 0; key < MODEL_KEYS; key++) {
        const int error = store_model_check_key(&scene->model, store, key);
        if (error != (scene->hidden[key] ? -EIO : 0))
            ck_abort_msg("key %u gave %d", key, error);
        expected += !scene->hidden[key] && scene->model.versions[key] != 0;
    }
    ck_assert_int_eq(store_scan(store, slice_empty(), slice_empty(), count_record, &scanned), -EIO);
    ck_assert_uint_eq(scanned, expected);
}

static void expect_repair_to_restore_all(const struct scene *scene, struct memory_device *device)
{
    ck_ok(store_repair(&device->device, &scene->options, store_model_blobs, NULL));
    struct store *store = open_store(scene, device, true);
    ck_ok(store_model_compare(&scene->model, store));
    ck_ok(store_close(store));
    ck_assert_uint_eq(le32_get(&((struct disk_superblock *)device->bytes)->features.refuse), 0);
}

START_TEST(work_goes_on_around_a_damaged_page)
{
    const enum damage_kind kind = _i % DAMAGE_KINDS;
    struct scene scene;
    set_scene(&scene, __func__, _i);
    toggle_damage(&scene, scene.device, kind);
    ck_assert_uint_le(find_hidden_keys(&scene), 40);
    for (uint32_t round = 0; round < 3; round++) {
        struct store *store = open_store(&scene, scene.device, false);
        expect_only_hidden_keys_to_fail(&scene, store);
        change_some(&scene, store, 1);
        ck_ok(store_checkpoint(store));
        ck_assert_int_eq(store_model_compact(store), -EIO);
        expect_only_hidden_keys_to_fail(&scene, store);
        ck_assert_uint_eq(stranded_pages(store), 1);
        ck_assert(store_model_problems(store) & 1 << STORE_BAD_PAGE);
        ck_assert(!(store_model_problems(store) & 1 << STORE_SHARED_SPACE));
        ck_ok(store_close(store));
    }
    const struct disk_superblock *super = (const struct disk_superblock *)scene.device->bytes;
    ck_assert_uint_eq(le32_get(&super->features.refuse), FEATURE_STRANDED);
    toggle_damage(&scene, scene.device, kind);
    expect_repair_to_restore_all(&scene, scene.device);
    device_close(&scene.device->device);
}
END_TEST

static bool healing_restores_all(void *context, struct memory_device *crashed, struct cut cut)
{
    struct scene *scene = context;
    (void)cut;
    struct memory_device *copy = memory_device_clone(crashed);
    ck_ok(store_close(open_store(scene, copy, false)));
    toggle_damage(scene, copy, FLIPPED_BIT);
    expect_repair_to_restore_all(scene, copy);
    device_close(&copy->device);
    return true;
}

/* Leaves in the log only changes that lie near the page, so that recovery is short. */
static void set_small_scene(struct scene *scene, const char *name)
{
    static struct regions regions;
    const struct store_format format = tiny_format();
    struct store *store = NULL;
    *scene = (struct scene){
        .rng = rng_start(name, 0), .options = tiny_options(), .device = memory_device_create()};
    scene->options.pending_bytes = 8 << 20;
    scene->options.reporter.emit = NULL;
    ck_ok(store_create(&scene->device->device, &format, &scene->options, &store));
    for (uint32_t round = 0; round < 2; round++) {
        for (uint32_t key = 0; key < 60; key += round + 1)
            ck_ok(store_model_change(&scene->model, store, key, round == 0 || key % 4 == 0));
        if (round == 0) {
            ck_ok(store_close(store));
            store = open_store(scene, scene->device, false);
        }
    }
    ck_ok(store_sync(store));
    store_abandon(store);
    regions_find(scene->device, &regions);
    scene->page = regions_pick(&regions, REGION_PAGE, 0);
}

START_TEST(a_power_cut_while_a_page_is_stranded_loses_nothing)
{
    struct scene scene;
    uint64_t states = 0;
    set_small_scene(&scene, __func__);
    toggle_damage(&scene, scene.device, FLIPPED_BIT);
    struct recording *recording = recording_start(scene.device);
    struct store *store = open_store(&scene, scene.device, false);
    ck_assert_uint_eq(stranded_pages(store), 1);
    ck_ok(store_close(store));
    ck_assert(
        recording_cut_everywhere(recording, &scene.rng, 3, healing_restores_all, &scene, &states));
    device_close(&scene.device->device);
}
END_TEST

START_TEST(a_failure_while_a_page_is_stranded_loses_nothing)
{
    struct scene scene;
    set_small_scene(&scene, __func__);
    toggle_damage(&scene, scene.device, FLIPPED_BIT);
    bool fired = true;
    for (uint64_t n = 1; fired; n++) {
        struct memory_device *device = memory_device_clone(scene.device);
        struct fault fault = {.kind = _i / 2, .persistent = _i % 2 == 1, .countdown = n};
        struct store *store = NULL;
        fault_arm(&fault, device);
        int error = store_open(&device->device, &scene.options, &store);
        if (error == 0)
            error = store_close(store);
        fired = fault_disarm(&fault, device);
        ck_assert(error == 0 || (fired && (fault_explains(error) || error == -EUCLEAN)));
        /* Reads that fail once, or everywhere, must strand no sound page. */
        store = open_store(&scene, device, true);
        ck_assert_uint_le(stranded_pages(store), 1);
        ck_ok(store_close(store));
        healing_restores_all(&scene, device, (struct cut){0});
        device_close(&device->device);
    }
    device_close(&scene.device->device);
}
END_TEST

/* Gives an unclean image whose last commit lists one patch, and the image before that commit. */
static struct memory_device *set_patched_scene(struct scene *scene, const char *name)
{
    static struct regions regions;
    set_scene(scene, name, 0);
    struct store *store = open_store(scene, scene->device, false);
    for (;;) {
        ck_ok(store_checkpoint(store));
        struct memory_device *before = memory_device_clone(scene->device);
        ck_ok(store_model_change(&scene->model, store, rng_below(&scene->rng, MODEL_KEYS), true));
        ck_ok(inside_checkpoint_once(store));
        regions_find(scene->device, &regions);
        if (regions.counts[REGION_PATCH] == 1) {
            store_abandon(store);
            scene->page = regions_pick(&regions, REGION_PATCH, 0);
            return before;
        }
        device_close(&before->device);
    }
}

START_TEST(a_damaged_patch_is_not_copied_over_its_page)
{
    struct scene scene;
    device_close(&set_patched_scene(&scene, __func__)->device);
    scene.device->bytes[scene.page.offset + (_i == 0 ? 3 : 100)] ^= 1;
    struct store *store = open_store(&scene, scene.device, false);
    ck_ok(store_model_compare(&scene.model, store));
    ck_ok(store_close(store));
    device_close(&scene.device->device);
}
END_TEST

/* The power failed before the patch went home, so the page there is sound, but out of date. */
START_TEST(a_damaged_patch_brings_no_old_version_back)
{
    static struct regions regions;
    struct scene scene;
    struct memory_device *before = set_patched_scene(&scene, __func__);
    regions_find(scene.device, &regions);
    for (uint32_t i = 0; i < regions.counts[REGION_PAGE]; i++) {
        const struct region home = regions_pick(&regions, REGION_PAGE, i);
        memcpy(scene.device->bytes + home.offset, before->bytes + home.offset, home.length);
    }
    toggle_damage(&scene, scene.device, _i);
    ck_assert_uint_gt(find_hidden_keys(&scene), 0);
    for (uint32_t round = 0; round < 2; round++) {
        struct store *store = open_store(&scene, scene.device, false);
        if (round == 1)
            change_some(&scene, store, 1);
        ck_ok(store_checkpoint(store));
        expect_only_hidden_keys_to_fail(&scene, store);
        ck_assert_uint_eq(stranded_pages(store), round);
        ck_ok(store_close(store));
    }
    toggle_damage(&scene, scene.device, _i);
    expect_repair_to_restore_all(&scene, scene.device);
    device_close(&before->device);
    device_close(&scene.device->device);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, work_goes_on_around_a_damaged_page, 0, long_mode() ? 400 : 8);
    tcase_add_test(tests, a_power_cut_while_a_page_is_stranded_loses_nothing);
    tcase_add_loop_test(tests, a_failure_while_a_page_is_stranded_loses_nothing, 0,
                        2 * FAULT_KINDS);
    tcase_add_loop_test(tests, a_damaged_patch_is_not_copied_over_its_page, 0, 2);
    tcase_add_loop_test(tests, a_damaged_patch_brings_no_old_version_back, 0, DAMAGE_KINDS);
}
