/* The set of extents against a bitmap, and the audit. */
#include <errno.h>
#include <malloc.h>

#include "engine/space/audit.h"
#include "engine/space/extents.h"
#include "tests/support/random.h"
#include "tests/support/runner.h"

enum {
    SPAN = 2000,
    GRANULE = 4,
};

static void compare(const struct extents *set, const bool *bitmap, uint64_t wanted)
{
    struct extents sums = {0};
    struct extent fit = {0};
    struct extent run = {0};
    for (uint64_t at = 0; at < SPAN; at++) {
        if (!bitmap[at])
            continue;
        for (run = (struct extent){at, 0}; bitmap[at]; at++)
            run.length++;
        const struct extent found = extents_next(set, run.offset > 0 ? run.offset - 1 : 0);
        if (found.offset != run.offset || found.length != run.length)
            ck_abort_msg("the run at %lu differs", (unsigned long)run.offset);
        sums.count++;
        sums.bytes += run.length;
        sums.granules += run.length / GRANULE;
        if (fit.length == 0 && run.length >= wanted)
            fit = run;
    }
    ck_assert(set->count == sums.count && set->bytes == sums.bytes &&
              set->granules == sums.granules &&
              extent_end(extents_first_fit(set, wanted)) == extent_end(fit) &&
              extent_end(extents_last(set)) == extent_end(run));
}

START_TEST(extents_match_a_bitmap)
{
    struct rng rng = rng_start(__func__, 0);
    struct extents set = {.granule = GRANULE};
    bool bitmap[SPAN + 1] = {0};
    for (uint32_t step = 0; step < 20000; step++) {
        const struct extent extent = {rng_below(&rng, SPAN - 8), rng_between(&rng, 1, 8)};
        const bool add = rng_below(&rng, 100) < (step / 2500 % 2 == 0 ? 85 : 15);
        const bool allowed = memchr(bitmap + extent.offset, add, extent.length) == NULL;
        ck_assert_int_eq(add ? extents_add(&set, extent) : extents_remove(&set, extent),
                         allowed ? 0 : -EUCLEAN);
        if (allowed)
            memset(bitmap + extent.offset, add, extent.length);
        compare(&set, bitmap, rng_between(&rng, 1, 20));
    }
    extents_clear(&set);
}
END_TEST

/* Numbers of every length, so that leaves split and merge at any point. */
START_TEST(runs_of_any_size_part_and_join)
{
    enum {
        PIECES = 4000
    };
    struct rng rng = rng_start(__func__, 0);
    struct extents set = {.granule = GRANULE};
    static uint64_t edges[PIECES + 1];
    bool present[PIECES + 1] = {0};
    for (uint32_t i = 0; i < PIECES; i++)
        edges[i + 1] = edges[i] + (1 + rng_below(&rng, UINT64_C(1) << rng_below(&rng, 40))) *
                                      (rng_below(&rng, 50) == 0 ? 1 : FORMAT_UNIT);
    for (uint32_t step = 0; step < 200000; step++) {
        const uint64_t i = rng_below(&rng, PIECES);
        const bool add = step / 25000 % 2 == 0;
        const struct extent piece = {edges[i], edges[i + 1] - edges[i]};
        if ((add ? extents_add(&set, piece) : extents_remove(&set, piece)) !=
            (present[i] == add ? -EUCLEAN : 0))
            ck_abort_msg("step %u has the wrong result", step);
        present[i] = add;
        if (step % 500 != 0)
            continue;
        struct extent run = {0};
        uint64_t count = 0;
        uint64_t longest = 0;
        for (uint32_t first = 0, end = 0; first < PIECES; first = end + 1) {
            for (end = first; present[end];)
                end++;
            if (end == first)
                continue;
            run = extents_next(&set, extent_end(run));
            if (run.offset != edges[first] || extent_end(run) != edges[end])
                ck_abort_msg("a run differs after step %u", step);
            count++;
            longest = max_u64(longest, run.length);
        }
        ck_assert(set.count == count && extents_longest(&set) == longest);
    }
    extents_clear(&set);
}
END_TEST

/* Holes of 4 KiB, made in scattered order. Then nine in ten are filled, and memory follows. */
START_TEST(a_hole_takes_a_few_bytes)
{
    enum {
        HOLES = 100000,
        STRIDE = 7919,
        LENGTH = 4096
    };
    struct extents set = {.granule = LENGTH};
    const size_t before = mallinfo2().uordblks;
    int error = 0;
    for (uint64_t i = 0; error == 0 && i < HOLES; i++)
        error = extents_add(&set, (struct extent){i * STRIDE % HOLES * 2 * LENGTH, LENGTH});
    const size_t full = mallinfo2().uordblks - before;
    for (uint64_t i = 0; error == 0 && i < HOLES / 10 * 9; i++)
        error = extents_remove(&set, (struct extent){i * STRIDE % HOLES * 2 * LENGTH, LENGTH});
    const size_t thinned = mallinfo2().uordblks - before;
    ck_ok(error);
    ck_assert_uint_eq(set.count, HOLES / 10);
    ck_assert_uint_le(full, 6 * HOLES);
    ck_assert_uint_le(thinned, 10 * set.count);
    extents_clear(&set);
}
END_TEST

static void note_fault(void *context, struct extent run, int64_t times)
{
    for (uint64_t at = run.offset; at < extent_end(run); at++)
        ((int64_t *)context)[at] = times;
}

START_TEST(the_audit_finds_each_gap_and_overlap)
{
    struct rng rng = rng_start(__func__, _i);
    struct hasher hasher = {.salt = rng_next(&rng)};
    struct audit *audit = NULL;
    int64_t expected[SPAN] = {0};
    int64_t found[SPAN];
    ck_ok(audit_create(&hasher, 1 << 20, &audit));
    for (uint32_t pass = 0; pass < 2; pass++) {
        struct rng same = rng;
        for (uint64_t at = 0; at < SPAN; at += 10) {
            const int32_t times =
                _i > 0 && rng_below(&same, 20) == 0 ? (int32_t)(at / 10 % 2 * 2) : 1;
            note_fault(expected, (struct extent){at, 10}, times);
            note_fault(found, (struct extent){at, 10}, 1);
            for (int32_t i = 0; i < times; i++)
                audit_add(audit, (struct extent){at, 10}, 1);
        }
        audit_add(audit, (struct extent){SPAN, FORMAT_END - SPAN}, 1);
        if (pass == 0 && audit_balances(audit))
            break;
        ck_assert_int_gt(_i, 0);
    }
    ck_ok(audit_explain(audit, note_fault, found));
    ck_assert(memcmp(found, expected, sizeof found) == 0);
    audit_destroy(audit);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, extents_match_a_bitmap);
    tcase_add_test(tests, runs_of_any_size_part_and_join);
    tcase_add_test(tests, a_hole_takes_a_few_bytes);
    tcase_add_loop_test(tests, the_audit_finds_each_gap_and_overlap, 0, 3);
}
