/* Each rival against a plain array, and the costs that define it. */
#include <errno.h>

#include "tests/support/random.h"
#include "tests/support/runner.h"
#include "tools/lab/rivals/rival.h"

enum {
    KEYS = 600,
    KINDS = 8,
};

static const struct rival_kind *const kinds[KINDS] = {
    &uniform_hashing,   &double_hashing, &linear_probing,     &separator_hashing,
    &separate_chaining, &linear_hashing, &extendible_hashing, &bounded_disorder,
};

static struct rival *create(const struct rival_kind *kind, uint32_t capacity, uint32_t pages,
                            struct rng *rng)
{
    const struct rival_shape shape = {capacity, pages, 1 + capacity / 3, 12, 0.8, false};
    struct rival *table = NULL;
    ck_ok(rival_create(kind, &shape, &(struct random_source){rng_next(rng), 0}, &table));
    return table;
}

static void draw_keys(struct rng *rng, uint32_t keys[KEYS])
{
    for (uint32_t i = 0; i < KEYS; i++)
        keys[i] = (uint32_t)rng_below(rng, H1_PRIME / KEYS) * KEYS + i;
}

static void run_model(const struct rival_kind *kind, uint32_t capacity, struct rng *rng)
{
    const bool grows = kind != &separator_hashing && kind->start != rival_start_plain;
    struct rival *table = create(kind, capacity, grows ? 5 : KEYS / capacity, rng);
    uint32_t keys[KEYS];
    uint32_t values[KEYS] = {0};
    uint64_t records = 0;
    draw_keys(rng, keys);
    for (uint32_t step = 1; step <= (long_mode() ? 1000000 : 12000); step++) {
        const size_t i = rng_below(rng, KEYS);
        uint32_t value = 0;
        table->reads = 0;
        if (rival_find(table, keys[i], &value) != (values[i] != 0) || value != values[i])
            ck_abort_msg("%s, b=%u: wrong answer at step %u", kind->name, capacity, step);
        const bool single = kind == &separator_hashing || kind == &extendible_hashing;
        if (table->reads == 0 || table->reads > (single ? 1 : kind == &bounded_disorder ? 2 : KEYS))
            ck_abort_msg("%s: %u reads", kind->name, (unsigned)table->reads);
        if (rng_below(rng, 2) == 0) {
            if (rival_remove(table, keys[i]) != (values[i] != 0))
                ck_abort_msg("%s, b=%u: wrong removal at step %u", kind->name, capacity, step);
            records -= values[i] != 0;
            values[i] = 0;
        } else if (values[i] == 0) {
            ck_ok(rival_insert(table, keys[i], values[i] = step));
            records++;
        }
    }
    ck_assert_uint_eq(table->records, records);
    for (uint32_t page = 0; page < table->page_count; page++)
        records -= table->pages[page].count;
    ck_assert_uint_eq(records, 0);
    rival_destroy(table);
}

START_TEST(it_behaves_as_a_map)
{
    struct rng rng = rng_start(kinds[_i]->name, _i);
    /* With small pages a directory explodes, and separators fall for good. */
    const bool needs_large_pages =
        kinds[_i] == &separator_hashing || kinds[_i] == &extendible_hashing;
    for (uint32_t capacity = needs_large_pages ? 9 : 1; capacity <= 27; capacity *= 3)
        run_model(kinds[_i], capacity, &rng);
}
END_TEST

START_TEST(separators_keep_one_read_when_nearly_full)
{
    struct rng rng = rng_start(__func__, 0);
    struct rival *table = create(&separator_hashing, 10, 67, &rng);
    uint32_t keys[KEYS];
    draw_keys(&rng, keys);
    for (uint32_t i = 0; i < KEYS; i++)
        ck_ok(rival_insert(table, keys[i], i));
    ck_assert_uint_gt(table->writes, KEYS);
    table->reads = 0;
    for (uint32_t i = 0; i < KEYS; i++)
        ck_assert(rival_find(table, keys[i], NULL));
    ck_assert_uint_eq(table->reads, KEYS);
    rival_destroy(table);
}
END_TEST

START_TEST(moving_back_leaves_no_trace_in_a_full_table)
{
    struct rng rng = rng_start(__func__, 0);
    struct rival *table = create(&linear_probing, 3, KEYS / 3, &rng);
    uint32_t keys[KEYS];
    draw_keys(&rng, keys);
    for (uint32_t i = 0; i < KEYS; i++)
        ck_ok(rival_insert(table, keys[i], i));
    for (uint32_t i = 0; i < KEYS; i++)
        ck_assert(rival_remove(table, keys[i]));
    table->reads = 0;
    for (uint32_t i = 0; i < KEYS; i++)
        ck_assert(!rival_find(table, keys[i], NULL));
    ck_assert_uint_eq(table->reads, KEYS);
    rival_destroy(table);
}
END_TEST

START_TEST(a_fixed_table_refuses_one_too_many)
{
    struct rng rng = rng_start(__func__, _i);
    struct rival *table = create(kinds[_i], 2, 6, &rng);
    for (uint32_t key = 0; key < 12; key++)
        ck_ok(rival_insert(table, key, key));
    ck_assert_int_eq(rival_insert(table, 12, 12), -ENOSPC);
    rival_destroy(table);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, it_behaves_as_a_map, 0, KINDS);
    tcase_add_test(tests, separators_keep_one_read_when_nearly_full);
    tcase_add_test(tests, moving_back_leaves_no_trace_in_a_full_table);
    tcase_add_loop_test(tests, a_fixed_table_refuses_one_too_many, 0, 3);
}
