/* Compaction, against a fresh image of the files that survived. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "tests/support/volume_fixture.h"
#include "tests/support/volume_model.h"

enum {
    LENGTH_MAX = 3 << 20
};

static const struct scene {
    uint32_t files;
    uint32_t longest; /* lengths are spread evenly over the powers of two up to this */
    uint32_t kept_percent;
    bool limited; /* the image may not grow while it is compacted */
} scenes[] = {
    {150000, 200, 10, false},
    {2500, LENGTH_MAX, 10, false},
    {20000, 16384, 30, true},
    {400, LENGTH_MAX, 85, true},
};

struct sample_tree {
    const struct scene *scene;
    uint64_t seed;
    uint8_t *noise;
};

struct file_plan {
    char name[24];
    struct slice contents;
    bool kept;
};

static struct file_plan plan_of(const struct sample_tree *tree, uint32_t number)
{
    struct rng rng = {tree->seed + (uint64_t)number * 1000003};
    const uint32_t longest = tree->scene->longest;
    const size_t length =
        longest <= 200 ? longest : rng_below(&rng, (longest >> rng_below(&rng, 14)) + 1);
    struct file_plan plan = {.contents =
                                 slice_of(tree->noise + rng_below(&rng, LENGTH_MAX), length)};
    plan.kept = rng_below(&rng, 100) < tree->scene->kept_percent;
    snprintf(plan.name, sizeof plan.name, "%020u", number);
    return plan;
}

static struct fixture build(const struct sample_tree *tree, bool only_kept)
{
    struct fixture fixture = {.options.store = {.foreground = true, .pending_bytes = 8 << 20}};
    fixture_start(&fixture);
    int error = 0;
    for (uint32_t i = 0; error == 0 && i < tree->scene->files; i++) {
        const struct file_plan plan = plan_of(tree, i);
        struct volume_attr attr;
        size_t done = 0;
        if (only_kept && !plan.kept)
            continue;
        error = volume_make(fixture.volume, &fixture_caller, VOLUME_ROOT, NAME(plan.name),
                            &(struct volume_new){.mode = S_IFREG}, &attr);
        if (error == 0)
            error = volume_write(fixture.volume, attr.ino, 0, plan.contents, &done);
        volume_forget(fixture.volume, attr.ino, 1);
    }
    ck_ok(error);
    return fixture;
}

/* The survivors' blobs and pages, with no gap between them, and the reserve. */
static uint64_t fresh_size(const struct sample_tree *tree)
{
    struct fixture fresh = build(tree, true);
    fixture_reopen(&fresh);
    const struct store_stats stats = fixture_stats(&fresh).store;
    fixture_finish(&fresh);
    return stats.image_bytes - stats.free_bytes + (1536 << 10);
}

START_TEST(an_image_shrinks_to_within_a_tenth_of_a_fresh_one)
{
    struct rng rng = rng_start(__func__, _i);
    const struct sample_tree tree = {&scenes[_i], rng_next(&rng),
                                     random_bytes(&rng, 2 * LENGTH_MAX)};
    struct fixture fixture = build(&tree, false);
    fixture_reopen(&fixture);
    int error = 0;
    for (uint32_t i = 0; error == 0 && i < tree.scene->files; i++) {
        const struct file_plan plan = plan_of(&tree, i);
        error = plan.kept ? 0 : volume_unlink(fixture.volume, VOLUME_ROOT, NAME(plan.name));
    }
    ck_ok(error);
    fixture_reopen(&fixture);

    struct store_survey survey;
    const uint64_t before = fixture.memory->size;
    fixture.memory->host_limit = tree.scene->limited ? before : 0;
    store_survey(volume_store(fixture.volume), &survey);
    ck_ok(volume_compact(fixture.volume, NULL, NULL));
    fixture_reopen(&fixture);
    const uint64_t after = fixture.memory->size;
    const uint64_t fresh = fresh_size(&tree);
    printf("%" PRIu64 " bytes became %" PRIu64 "; %" PRIu64 " were foretold, and fresh is %" PRIu64
           "\n",
           before, after, before - survey.reclaimable_bytes, fresh);
    ck_assert_uint_le(after, fresh + fresh / 10);
    ck_assert_uint_le(llabs((int64_t)(before - survey.reclaimable_bytes - after)), after / 10);

    for (uint32_t i = 0; i < tree.scene->files; i++) {
        const struct file_plan plan = plan_of(&tree, i);
        if (plan.kept)
            must_contain(fixture.volume, must_find(fixture.volume, VOLUME_ROOT, plan.name), 0,
                         plan.contents.data, plan.contents.length);
    }
    fixture_finish(&fixture);
    free(tree.noise);
}
END_TEST

START_TEST(holes_are_filled_from_the_end_and_the_rest_stays)
{
    enum {
        FILES = 5000,
        SHORTEST = 5000,
        LONGEST = 12000
    };
    static const uint8_t contents[LONGEST] = {1};
    struct rng rng = rng_start(__func__, 0);
    struct fixture fixture = {.options.store = {.foreground = true, .pending_bytes = 256 << 10}};
    char name[24];
    fixture_start(&fixture);
    for (uint32_t i = 0; i < FILES; i++) {
        snprintf(name, sizeof name, "%u", i);
        const uint64_t ino = must_make(fixture.volume, VOLUME_ROOT, name, S_IFREG);
        must_write(fixture.volume, ino, 0, contents,
                   SHORTEST + rng_below(&rng, LONGEST - SHORTEST));
    }
    fixture_reopen(&fixture);
    for (uint32_t i = 0; i < FILES; i += 10) {
        snprintf(name, sizeof name, "%u", i);
        ck_ok(volume_unlink(fixture.volume, VOLUME_ROOT, NAME(name)));
    }
    fixture_reopen(&fixture);
    const uint64_t before = fixture.memory->size;
    ck_ok(volume_compact(fixture.volume, NULL, NULL));
    ck_assert_uint_lt(fixture_stats(&fixture).store.bytes_written, before / 2);
    fixture_reopen(&fixture);
    ck_assert_uint_lt(fixture.memory->size, before / 100 * 94);
    fixture_finish(&fixture);
}
END_TEST

static bool count_down_to_stop(void *context)
{
    return --*(uint32_t *)context > 0;
}

/* The model has files with segments, shared blobs, outside xattrs and several names, and orphans.
 */
START_TEST(a_compaction_can_stop_anywhere_and_changes_no_file)
{
    struct rng rng = rng_start(__func__, 0);
    struct fixture fixture = fixture_tiny();
    fixture_start(&fixture);
    struct volume_model *model = model_create(2 << 20);
    uint32_t stopped = 0;
    for (uint32_t round = 0; round < (long_mode() ? 2000U : 20U); round++) {
        uint32_t calls = 1 + (uint32_t)rng_below(&rng, 1U << round % 12);
        for (uint32_t i = 0; i < 200; i++)
            model_step(model, fixture.volume, &rng);
        const int result = volume_compact(fixture.volume, count_down_to_stop, &calls);
        ck_assert_int_eq(result, calls == 0 ? -EINTR : 0);
        stopped += calls == 0;
        ck_assert_pstr_eq(model_compare(model, fixture.volume), NULL);
    }
    ck_assert(stopped > 0 && fixture_stats(&fixture).store.compacted_bytes > 1 << 20);
    model_destroy(model);
    fixture_finish(&fixture);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, an_image_shrinks_to_within_a_tenth_of_a_fresh_one, 0,
                        sizeof scenes / sizeof *scenes);
    tcase_add_test(tests, holes_are_filled_from_the_end_and_the_rest_stays);
    tcase_add_test(tests, a_compaction_can_stop_anywhere_and_changes_no_file);
}
