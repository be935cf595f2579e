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
    ck_ok(header_create(&header));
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
        const struct header_entry entry = header_find(header, fence_of(low, room));
        while (offsets[low] == 0)
            low--;
        while (offsets[high] == 0)
            high++;
        ck_assert(
            entry.group.offset == offsets[low] && slice_equal(entry.low, fence_of(low, room)) &&
            slice_equal(entry.high, fence_of(high, room)) &&
            (low == 0 || slice_equal(header_find_before(header, entry.low).high, entry.low)) &&
            header_totals(header).groups == groups && header_totals(header).pages == 2 * groups);
    }
    header_destroy(header);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, the_header_matches_an_array);
}
