/* The header against an array, with enough groups for many leaves. */
#include <errno.h>
#include <stdio.h>

#include "engine/header/header.h"
#include "tests/support/random.h"
#include "tests/support/runner.h"

enum {
    FENCES = 3000
};

static struct slice fence_of(uint32_t number, char *buffer)
{
    const int length = number == 0 || number == FENCES
                           ? 0
                           : snprintf(buffer, 64, "%04u%*s", number, (int)(number % 40), "");
    return slice_of(buffer, (size_t)length);
}

START_TEST(the_header_matches_an_array)
{
    struct rng rng = rng_start(__func__, 0);
    struct header *header = NULL;
    uint64_t offsets[FENCES + 1] = {[0] = 1, [FENCES] = 1};
    uint64_t groups = 1;
    char buffer[64];
    ck_ok(header_create(&(struct bucket_map){0}, &header));
    ck_assert_int_eq(header_set(header, fence_of(1, buffer), &(struct group){0}), -EUCLEAN);
    ck_ok(header_set(header, slice_empty(), &(struct group){.offset = 1, .pages = 2}));
    for (uint32_t step = 0; step < 80000; step++) {
        const uint32_t at = (uint32_t)rng_between(&rng, 1, FENCES - 1);
        groups -= offsets[at] != 0;
        if (step / 20000 % 2 == 0) {
            offsets[at] = step + 2;
            groups++;
            ck_ok(header_set(header, fence_of(at, buffer),
                             &(struct group){.offset = offsets[at], .pages = 2}));
        } else {
            ck_assert_int_eq(header_remove(header, fence_of(at, buffer)),
                             offsets[at] ? 0 : -EUCLEAN);
            offsets[at] = 0;
        }
        uint32_t low = (uint32_t)rng_below(&rng, FENCES);
        uint32_t high = low + 1;
        struct header_entry entry;
        header_find(header, fence_of(low, buffer), &entry);
        struct header_entry before = {.high = slice_empty()};
        if (entry.low.length > 0)
            header_find_before(header, entry.low, &before);
        while (offsets[low] == 0)
            low--;
        while (offsets[high] == 0)
            high++;
        ck_assert(entry.group.offset == offsets[low] &&
                  slice_equal(entry.low, fence_of(low, buffer)) &&
                  slice_equal(entry.high, fence_of(high, buffer)) &&
                  slice_equal(before.high, entry.low) && header_totals(header).groups == groups &&
                  header_totals(header).pages == 2 * groups);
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
    const struct bucket_map bucket_map = bucket_map_of(3, _i == 1);
    const uint32_t shift = bucket_map.shift - 6;
    struct header *header = NULL;
    uint64_t offsets[CELLS + 1] = {[CELLS] = 1};
    uint64_t most = 0;
    uint8_t buffer[POSITION_BYTES];
    ck_ok(header_create(&bucket_map, &header));
    for (uint32_t step = 0; step < 20000; step++) {
        const uint64_t at = step < 3 ? 64 * step : rng_below(&rng, CELLS);
        const struct slice fence = bucket_map_fence(&bucket_map, at << shift, buffer);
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
        header_find(header, position_prefix((low << shift) + rng_below(&rng, 1U << shift), buffer),
                    &entry);
        while (offsets[low] == 0)
            low--;
        while (offsets[high] == 0 && high % 64 != 0)
            high++;
        ck_assert(entry.group.offset == offsets[low] && key_position(entry.low) == low << shift &&
                  bucket_map_limit(&bucket_map, entry.high) == high << shift);
        most = max_u64(most, header_buckets(header).count);
    }
    ck_assert_uint_eq(most, bucket_map.fixed ? 3 : CELLS);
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
