/* Random damage to whole images, repaired at once, after more work, or across a power cut. */
#include <inttypes.h>
#include <stdio.h>

#include "engine/base/bytes.h"
#include "fs/check/repair.h"
#include "fs/volume/names/each.h"
#include "tests/support/forest.h"
#include "tests/support/power_cut.h"

enum {
    FORESTS = 10,
    DAMAGES = 100, /* for each */
    CUT_FORESTS = 4,
    WORKED_FORESTS = 8,
    WORKED_DAMAGES = 25,
    NEW_FILE_BYTES = 900,
};

/* Most of an image is file data, so half of the damage is aimed at the rest. */
static uint64_t pick_offset(const struct forest *forest, struct rng *rng)
{
    const enum region_kind kind = (enum region_kind)rng_below(rng, REGION_KINDS);
    if (rng_below(rng, 2) == 0 || forest->regions.counts[kind] == 0)
        return rng_below(rng, forest->fixture.memory->size);
    const struct region region = regions_pick(&forest->regions, kind, rng_next(rng));
    return region.offset + rng_below(rng, region.length);
}

static void damage(const struct forest *forest, struct memory_device *image, struct rng *rng)
{
    const uint64_t kind = rng_below(rng, 10);
    const uint64_t offset = pick_offset(forest, rng);
    const uint64_t longest = UINT64_C(1) << rng_between(rng, 6, 20);
    const size_t length = min_u64(rng_between(rng, longest / 2, longest), image->size - offset);
    printf("damage %" PRIu64 " at %" PRIu64 ", %zu bytes\n", kind, offset, length);
    if (kind == 0) {
        ck_ok(image->device.ops->resize(&image->device, offset));
    } else if (kind < 4) {
        memset(image->bytes + offset, 0, length);
    } else if (kind < 7) {
        rng_fill(rng, image->bytes + offset, length);
    } else {
        for (uint64_t flips = UINT64_C(1) << rng_below(rng, 5); flips > 0; flips--)
            image->bytes[pick_offset(forest, rng)] ^= (uint8_t)(1 << rng_below(rng, 8));
    }
}

/* By inode, the problems that lose data. Those of the store and of new inodes go under 0. */
struct losses {
    uint64_t problems[FOREST_NODES];
};

static void note_loss(void *context, const struct check_finding *finding)
{
    struct losses *losses = context;
    const bool of_store = finding->problem <= CHECK_LEAKED_SPACE;
    const uint64_t ino = of_store || finding->ino >= FOREST_NODES ? 0 : finding->ino;
    if (check_describe(finding->problem)->loses_data)
        losses->problems[ino] |= UINT64_C(1) << finding->problem;
}

static enum repair_status repair(const struct forest *forest, struct memory_device *image,
                                 struct losses *losses)
{
    const struct repair_options options = {
        .check = {.store = forest->fixture.options.store, .found = note_loss, .context = losses},
        .mode = REPAIR_ALL};
    struct repair_outcome outcome;
    (void)fflush(stdout);
    const int result = repair_volume(&image->device, &options, &outcome);
    ck_assert_msg(result == 0 || outcome.status == REPAIR_COULD_NOT_RUN, "%s", error_text(result));
    return outcome.status;
}

/* Never the cases that docs/repair.md says cannot be mended. */
static struct memory_device *damaged_copy(const struct forest *forest, struct rng *rng,
                                          struct harm *harm)
{
    for (;;) {
        struct memory_device *image = memory_device_clone(forest->fixture.memory);
        damage(forest, image, rng);
        *harm = forest_harm(forest, image);
        if (!harm->superblocks && !harm->stage)
            return image;
        ck_ok(device_close(&image->device));
    }
}

START_TEST(what_was_not_hit_is_intact)
{
    struct rng rng = rng_start(__func__, (uint64_t)_i);
    struct forest *forest = forest_grow(&rng, _i % 2 == 0, _i % 3 == 2);
    uint32_t repaired = 0;
    for (uint32_t round = 0; round < DAMAGES; round++) {
        struct harm harm;
        struct memory_device *image = damaged_copy(forest, &rng, &harm);
        const enum repair_status status = repair(forest, image, &(struct losses){0});
        ck_assert_int_le(status, REPAIR_DONE);
        repaired += status == REPAIR_DONE;
        forest_judge(forest, &harm, image);
        ck_ok(device_close(&image->device));
    }
    printf("%" PRIu32 " of %d damages needed a repair\n", repaired, DAMAGES);
    ck_assert_uint_gt(repaired, DAMAGES / 2);
    forest_destroy(forest);
}
END_TEST

/* What a repair that is not cut leaves and says. */
struct uncut_repair {
    const struct forest *forest;
    struct harm harm;
    struct harvest harvest;
    struct losses losses;
};

static bool rerun_loses_no_more(void *context, struct memory_device *crashed, struct cut cut)
{
    const struct uncut_repair *uncut = context;
    struct losses losses = {0};
    (void)cut;
    ck_assert_int_le(repair(uncut->forest, crashed, &losses), REPAIR_DONE);
    const struct harvest harvest = forest_judge(uncut->forest, &uncut->harm, crashed);
    for (uint64_t ino = 0; ino < FOREST_NODES; ino++) {
        if (harvest.intact[ino] < uncut->harvest.intact[ino] ||
            harvest.salvaged[ino] < uncut->harvest.salvaged[ino])
            ck_abort_msg("the rerun has lost more of n%" PRIu64, ino);
        const uint64_t untrue = losses.problems[ino] & ~uncut->losses.problems[ino];
        if (untrue != 0)
            ck_abort_msg("only the rerun says %s of inode %" PRIu64,
                         check_describe((enum check_problem)__builtin_ctzll(untrue))->name, ino);
    }
    return true;
}

START_TEST(a_repair_that_is_cut_loses_nothing_more)
{
    struct rng rng = rng_start(__func__, (uint64_t)_i);
    struct forest *forest = forest_grow(&rng, _i % 2 == 0, _i % 3 == 2);
    uint64_t states = 0;
    while (states < (long_mode() ? 400 : 150)) {
        struct uncut_repair uncut = {.forest = forest};
        struct memory_device *image = damaged_copy(forest, &rng, &uncut.harm);
        struct memory_device *copy = memory_device_clone(image);
        ck_assert_int_le(repair(forest, copy, &uncut.losses), REPAIR_DONE);
        uncut.harvest = forest_judge(forest, &uncut.harm, copy);
        struct recording *recording = recording_start(image);
        ck_assert_int_le(repair(forest, image, &uncut.losses), REPAIR_DONE);
        ck_assert(
            recording_cut_everywhere(recording, &rng, 1, rerun_loses_no_more, &uncut, &states));
        ck_ok(device_close(&copy->device));
        ck_ok(device_close(&image->device));
    }
    printf("%" PRIu64 " crash states\n", states);
    forest_destroy(forest);
}
END_TEST

/* A walk through all that can be reached. The judge passes over names that start with a dot. */
struct repaired_tour {
    const struct forest *forest;
    struct volume *volume;
    uint32_t new_files; /* that were acknowledged, or that were found whole */
};

static void add_files(struct repaired_tour *tour, uint64_t directory)
{
    static const uint8_t zeros[NEW_FILE_BYTES];
    for (char name[] = ".a"; name[1] < 'd'; name[1]++) {
        struct volume_attr attr;
        size_t done;
        const int result = volume_make(tour->volume, &fixture_caller, directory, NAME(name),
                                       &(struct volume_new){.mode = S_IFREG}, &attr);
        ck_assert(result == 0 || result == -EIO);
        if (result == 0)
            ck_ok(volume_write(tour->volume, attr.ino, 0, slice_of(zeros, sizeof zeros), &done));
        tour->new_files += result == 0;
    }
}

/* Writes most of the data again as it should be, so that the rest is copied out of its blob. */
static void overwrite_part(const struct repaired_tour *tour, uint64_t ino)
{
    const struct node *node = &tour->forest->nodes[ino];
    uint8_t bytes[FOREST_BYTES_MAX];
    size_t done;
    forest_bytes(ino, node->version, bytes, node->length);
    const int result =
        volume_write(tour->volume, ino, node->offset, slice_of(bytes, node->length * 2 / 3), &done);
    ck_assert(result == 0 || result == -EIO);
}

static int work_on(void *context, const char *name, const struct volume_attr *attr)
{
    struct repaired_tour *tour = context;
    if (S_ISDIR(attr->mode)) {
        (void)volume_each(tour->volume, attr->ino, true, work_on, tour);
        add_files(tour, attr->ino);
    } else if (S_ISREG(attr->mode) && name[0] == 'n' && attr->ino % 3 == 0 &&
               !tour->forest->nodes[attr->ino].logged) {
        overwrite_part(tour, attr->ino);
    }
    return 0;
}

static int count_new_files(void *context, const char *name, const struct volume_attr *attr)
{
    struct repaired_tour *tour = context;
    tour->new_files += name[0] == '.' && attr->size == NEW_FILE_BYTES;
    return S_ISDIR(attr->mode) ? volume_each(tour->volume, attr->ino, true, count_new_files, tour)
                               : 0;
}

/* Returns how many files it made, or 0 if the image wants a repair first. */
static uint32_t mount_work_and_compact(const struct forest *forest, struct memory_device *image)
{
    struct repaired_tour tour = {.forest = forest};
    const int opened = volume_open(&image->device, &forest->fixture.options, &tour.volume);
    if (opened < 0) {
        ck_assert_int_eq(opened, -EUCLEAN);
        return 0;
    }
    work_on(&tour, "", &(struct volume_attr){.ino = VOLUME_ROOT, .mode = S_IFDIR});
    const int compacted = volume_compact(tour.volume, NULL, NULL);
    ck_assert(compacted == 0 || compacted == -EIO);
    ck_ok(volume_close(tour.volume));
    return tour.new_files;
}

START_TEST(work_before_the_repair_loses_nothing_more)
{
    struct rng rng = rng_start(__func__, (uint64_t)_i);
    struct forest *forest = forest_grow(&rng, _i % 4 == 0, _i % 3 == 2);
    uint32_t worked = 0;
    for (uint32_t round = 0; round < WORKED_DAMAGES; round++) {
        struct harm harm;
        struct memory_device *image = damaged_copy(forest, &rng, &harm);
        struct memory_device *copy = memory_device_clone(image);
        ck_assert_int_le(repair(forest, copy, &(struct losses){0}), REPAIR_DONE);
        const struct harvest first = forest_judge(forest, &harm, copy);

        const uint32_t made = mount_work_and_compact(forest, image);
        ck_assert_int_le(repair(forest, image, &(struct losses){0}), REPAIR_DONE);
        const struct harvest later = forest_judge(forest, &harm, image);
        for (uint64_t ino = 0; ino < FOREST_NODES; ino++)
            if (!later.intact[ino] &&
                (first.intact[ino] || later.salvaged[ino] < first.salvaged[ino]))
                ck_abort_msg("the work has lost more of n%" PRIu64, ino);
        struct repaired_tour tour = {0};
        ck_ok(volume_open(&image->device, &forest->fixture.options, &tour.volume));
        ck_ok(volume_each(tour.volume, VOLUME_ROOT, true, count_new_files, &tour));
        ck_ok(volume_close(tour.volume));
        ck_assert_uint_eq(tour.new_files, made);
        worked += made > 0;
        ck_ok(device_close(&copy->device));
        ck_ok(device_close(&image->device));
    }
    ck_assert_uint_gt(worked, 0);
    forest_destroy(forest);
}
END_TEST

void add_tests(TCase *tests)
{
    const int scale = long_mode() ? 10 : 1;
    tcase_add_loop_test(tests, what_was_not_hit_is_intact, 0, scale * FORESTS);
    tcase_add_loop_test(tests, work_before_the_repair_loses_nothing_more, 0,
                        scale * WORKED_FORESTS);
    tcase_add_loop_test(tests, a_repair_that_is_cut_loses_nothing_more, 0, scale * CUT_FORESTS);
}
