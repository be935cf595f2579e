/* The header against an array, with enough groups for many leaves. */
#include <errno.h>
#include <stdio.h>

#include "engine/header/header.h"
#include "tests/support/random.h"
#include "tests/support/runner.h"

enum {
    FENCES = 3000
};

static struct slice fence_of(uint32_t number, char *room)
{
    const int length = number == 0 || number == FENCES
                           ? 0
                           : snprintf(room, 64, "%04u%*s", number, (int)(number % 40), "");
    return slice_of(room, (size_t)length);
}

START_TEST(the_header_matches_an_array)
{
    struct rng rng = rng_start(__func__, 0);
    struct header *header = NULL;
    uint64_t offsets[FENCES + 1] = {[0] = 1, [FENCES] = 1};
    uint64_t groups = 1;
    char room[64];
    ck_ok(header_create(&(struct grid){0}, &header));
    ck_assert_int_eq(header_set(header, fence_of(1, room), &(struct group){0}), -EUCLEAN);
    ck_ok(header_set(header, slice_empty(), &(struct group){.offset = 1, .pages = 2}));
    for (uint32_t step = 0; step < 80000; step++) {
        const uint32_t at = (uint32_t)rng_between(&rng, 1, FENCES - 1);
        groups -= offsets[at] != 0;
        if (step / 20000 % 2 == 0) {
            offsets[at] = step + 2;
            groups++;
            ck_ok(header_set(header, fence_of(at, room),
                             &(struct group){.offset = offsets[at], .pages = 2}));
        } else {
            ck_assert_int_eq(header_remove(header, fence_of(at, room)), offsets[at] ? 0 : -EUCLEAN);
            offsets[at] = 0;
        }
        uint32_t low = (uint32_t)rng_below(&rng, FENCES);
        uint32_t high = low + 1;
        struct header_entry entry;
        header_find(header, fence_of(low, room), &entry);
        struct header_entry before = {.high = slice_empty()};
        if (entry.low.length > 0)
            header_find_before(header, entry.low, &before);
        while (offsets[low] == 0)
            low--;
        while (offsets[high] == 0)
            high++;
        ck_assert(
            entry.group.offset == offsets[low] && slice_equal(entry.low, fence_of(low, room)) &&
            slice_equal(entry.high, fence_of(high, room)) && slice_equal(before.high, entry.low) &&
            header_totals(header).groups == groups && header_totals(header).pages == 2 * groups);
    }
    header_destroy(header);
}
END_TEST

/* Fences are multiples of a 64th of a first bucket, so the table grows six levels and shrinks. */
START_TEST(a_hashed_header_matches_an_array)
{
    enum {
        CELLS = 3 * 64
    };
    struct rng rng = rng_start(__func__, _i);
    const struct grid grid = grid_of(3, _i == 1);
    const uint32_t shift = grid.shift - 6;
    struct header *header = NULL;
    uint64_t offsets[CELLS + 1] = {[CELLS] = 1};
    uint64_t most = 0;
    uint8_t room[GRID_PREFIX];
    ck_ok(header_create(&grid, &header));
    for (uint32_t step = 0; step < 20000; step++) {
        const uint64_t at = step < 3 ? 64 * step : rng_below(&rng, CELLS);
        const struct slice fence = grid_fence(&grid, at << shift, room);
        if (step / 2500 % 2 == 0) {
            offsets[at] = (step + UINT64_C(1)) * FORMAT_UNIT << step / 1000;
            ck_ok(header_set(header, fence, &(struct group){.offset = offsets[at], .pages = 2}));
        } else {
            const bool removable = offsets[at] != 0 && at % 64 != 0;
            ck_assert_int_eq(header_remove(header, fence), removable ? 0 : -EUCLEAN);
            offsets[at] = removable ? 0 : offsets[at];
        }
        uint64_t low = rng_below(&rng, step < 3 ? 64 : CELLS);
        uint64_t high = low + 1;
        struct header_entry entry;
        header_find(header, grid_prefix((low << shift) + rng_below(&rng, 1U << shift), room),
                    &entry);
        while (offsets[low] == 0)
            low--;
        while (offsets[high] == 0 && high % 64 != 0)
            high++;
        ck_assert(entry.group.offset == offsets[low] && grid_position(entry.low) == low << shift &&
                  grid_limit(&grid, entry.high) == high << shift);
        most = max_u64(most, header_buckets(header).count);
    }
    ck_assert_uint_eq(most, grid.fixed ? 3 : CELLS);
    ck_assert_uint_eq(header_buckets(header).count, 3);
    ck_assert_uint_eq(header_totals(header).pages, 2 * header_totals(header).groups);
    header_destroy(header);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, the_header_matches_an_array);
    tcase_add_loop_test(tests, a_hashed_header_matches_an_array, 0, 2);
}
