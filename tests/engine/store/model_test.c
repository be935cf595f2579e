/* The model against the papers' tables, exact arithmetic, and counting. */
#include <errno.h>
#include <math.h>

#include "engine/model/fit.h"
#include "engine/model/growth.h"
#include "engine/model/heuristic.h"
#include "tests/support/runner.h"

static const struct policy_goal example_goal = {.trials = 10, .success = 0.99, .depth = 3};
static const struct policy thesis_policy = {180, 9, 9, {0, 0, 4, 4, 1, 0, 1, 0, 0}};

static double probability(uint32_t n, uint32_t m, uint32_t b)
{
    double chance = -1;
    ck_ok(urn_probability(n, m, b, &chance));
    return chance;
}

static struct urn_table table_of(uint32_t pages, uint32_t capacity)
{
    struct urn_table table;
    ck_ok(urn_table_init(&table, pages, capacity));
    return table;
}

/* Ramakrishna 1987, table I and section 3. */
START_TEST(the_1987_table)
{
    static const double published[] = {0,     .0001, .0042, .0441, .1717, .3767, .5895,
                                       .7571, .8675, .9321, .9670, .9846, .9931, .9970,
                                       .9988, .9995, .9998, .9999, 1};
    for (uint32_t i = 0; i < sizeof published / sizeof *published; i++)
        ck_assert_double_eq_tol(probability(400, 30, 15 + i), published[i], 0.6e-4);
    ck_assert_double_eq_tol(probability(5000, 500, 20), 0.4520, 0.6e-4);
}
END_TEST

/* Table 4.2.1 of the thesis, whose last digit is sometimes off by one. */
START_TEST(the_thesis_table_of_trials)
{
    static const double published[] = {.005, .100, .331, .578, .758, .867, .929, .962, .980};
    for (uint32_t i = 0; i < 9; i++)
        ck_assert_double_eq_tol(probability(180, 10 + i, 20), published[i], 0.8e-3);
}
END_TEST

/* The first four are from exact integer arithmetic; a full table has a closed form. */
START_TEST(near_full_load)
{
    double chance = 0;
    ck_assert_double_eq_tol(probability(320, 10, 40), 0.488256, 1e-6);
    ck_assert_double_eq_tol(probability(960, 30, 40), 0.082344, 1e-6);
    ck_assert_double_eq_tol(probability(1560, 40, 40), 3.116e-24, 1e-27);
    ck_assert_double_eq_tol(1 / probability(80, 10, 10), 16.6, 0.05);
    ck_assert_double_eq_tol(log(probability(1600, 40, 40)),
                            lgamma(1601) - 40 * lgamma(41) - 1600 * log(40), 1e-8);
    ck_assert_int_eq(urn_forward(1560, 40, 40, &chance), -ERANGE);
    ck_assert_double_eq(probability(1601, 40, 40), 0);
    ck_assert_double_eq(probability(0, 1, 1), 1);
    ck_assert_int_eq(urn_probability(1, 0, 1, &chance), -EINVAL);
    ck_assert_int_eq(urn_probability(2000000000, 100000000, 40, &chance), -E2BIG);
}
END_TEST

START_TEST(the_recurrences_and_approximations_agree)
{
    for (uint32_t b = 1; b <= 81; b *= 3) {
        struct urn_table table = table_of(60, b);
        for (uint32_t m = 1; m <= 60; m += 1 + m / 3)
            for (uint32_t n = 0; n <= m * b; n += 1 + m * b / 23)
                ck_assert_double_le(fabs(probability(n, m, b) / urn_fits(&table, n, m) - 1), 1e-6);
        urn_table_release(&table);
    }
    ck_assert_double_eq_tol(urn_approximate(5000, 500, 20), probability(5000, 500, 20), 0.02);
    /* The engine's extension to bytes, given equal records, is within a factor of two. */
    const struct fit fit = {960 * 100.0, 960 * 100.0 * 100, 4050};
    ck_assert_double_eq_tol(log(fit_probability(&fit, 30)), log(probability(960, 30, 40)), log(2));
}
END_TEST

/* Every function from 8 keys to 4 pages of 3, where the first `k` keys go together. */
START_TEST(counting_all_functions)
{
    struct urn_table table = table_of(4, 3);
    for (uint32_t k = 1; k <= 4; k++) {
        double perfect = 0;
        double cost = 0;
        for (uint32_t function = 0; function < 1 << 16; function++) {
            uint32_t loads[4] = {0};
            uint32_t key = 0;
            while (key < 8 && ++loads[function >> 2 * (key < k ? 0 : key) & 3] <= 3)
                key++;
            perfect += key == 8;
            cost += key + (key < 8);
        }
        ck_assert_double_eq_tol(urn_fits_cluster(&table, 8, 4, k), perfect / 65536, 1e-12);
        if (k == 1)
            ck_assert_double_eq_tol(urn_trial_cost(&table, 8, 4), cost / 65536, 1e-12);
    }
    urn_table_release(&table);
}
END_TEST

/* The thesis, 4.4.3. */
START_TEST(the_policy_example)
{
    struct urn_table table = table_of(17, 20);
    struct policy policy;
    ck_ok(policy_search(&policy, &table, 180, &example_goal));
    ck_assert_uint_eq(policy.low, 9);
    ck_assert_uint_eq(policy.stages, 9);
    ck_assert_mem_eq(policy.trials, "\0\0\3\5\1\1\0\0\0", 9);
    ck_assert_double_eq_tol(policy_evaluate(&policy, &table).pages, 11.8994, 1e-4);
    ck_ok(policy_optimise(&policy, &table, 180, &example_goal));
    /* At depth 3 the thesis settles for a slightly worse policy; this programme finds the best. */
    ck_assert_double_eq_tol(policy_evaluate(&policy, &table).pages, 11.8994, 1e-4);
    ck_assert_double_eq_tol(policy_evaluate(&thesis_policy, &table).pages, 11.9152, 1e-4);
    ck_assert_int_eq(policy_optimise(&policy, &table, 180, &(struct policy_goal){1, 0.99, 3}),
                     -EDOM);
    ck_assert_int_eq(policy_optimise(&policy, &table, 400, &example_goal), -E2BIG);
    urn_table_release(&table);
}
END_TEST

/* The thesis, table 7.1.4, has the trials and the chance of success of one policy. */
START_TEST(a_policy_s_costs)
{
    struct urn_table table = table_of(10, 10);
    const struct policy policy = {52, 6, 5, {3, 5, 1, 1, 0}};
    const struct policy_outcome outcome = policy_evaluate(&policy, &table);
    ck_assert_double_eq_tol(outcome.trials, 5.05, 0.01);
    ck_assert_double_eq_tol(outcome.success, 0.9907, 1e-4);
    ck_assert_double_eq_tol(52 / (10 * outcome.pages), 0.7469, 1e-4);
    urn_table_release(&table);
}
END_TEST

START_TEST(depth_approaches_the_optimum)
{
    struct urn_table table = table_of(15, 10);
    double excess[3] = {0};
    for (uint32_t keys = 1; keys <= 80; keys++) {
        struct policy policy;
        ck_ok(policy_search(&policy, &table, keys, &example_goal));
        const double best = policy_evaluate(&policy, &table).pages;
        for (uint32_t i = 0, depth = 1; i < 3; i++, depth *= 10) {
            ck_ok(policy_optimise(&policy, &table, keys, &(struct policy_goal){10, 0.99, depth}));
            const struct policy_outcome outcome = policy_evaluate(&policy, &table);
            ck_assert_double_ge(outcome.success, 0.99);
            ck_assert_double_ge(outcome.pages, best - 1e-9);
            ck_assert_double_le(outcome.pages, best * 1.1);
            excess[i] += outcome.pages - best;
        }
    }
    ck_assert_double_lt(excess[1], excess[0]);
    ck_assert_double_le(excess[2], excess[1]);
    urn_table_release(&table);
}
END_TEST

/* The thesis, table 5.1.1: one step, from its own state and with its own policy. */
START_TEST(a_group_grown_to_180_keys)
{
    static const double before[] = {0, .047, .573, .264, .057, .028, .022, .008, .002};
    static const double stays[] = {.111, .750, .886, .943, .970, .984, .991, .995, .997};
    static const double ends[] = {0, 0, .342, .526, .076, 0, .048, 0, .007};
    static const double sizes[] = {0, .035, .540, .298, .062, .028, .026, .008, .002};
    struct urn_table table = table_of(17, 20);
    struct growth growth;
    struct growth_point point = {0};
    struct policy policy;
    ck_ok(growth_init(&growth, &table));
    for (uint32_t keys = 1; keys <= 180; keys++) {
        ck_ok(policy_optimise(&policy, &table, keys, &example_goal));
        point = growth_step(&growth, &policy);
    }
    /* Grown with policies that are a little better, the group is a little smaller. */
    ck_assert_double_eq_tol(point.pages, 11.629, 0.03);
    ck_assert_double_eq_tol(point.rehash, 0.094, 1e-3);
    growth = (struct growth){.table = &table, .keys = 179};
    for (uint32_t i = 0; i < 9; i++)
        growth.chances[9 + i] = before[i] / 1.001; /* what the rounded column adds up to */
    point = growth_step(&growth, &thesis_policy);
    const struct policy_outcome outcome = policy_evaluate(&thesis_policy, &table);
    for (uint32_t i = 0; i < 9; i++) {
        ck_assert_double_eq_tol(1 - urn_overflow(&table, 180, 9 + i), stays[i], 1e-3);
        ck_assert_double_eq_tol(outcome.ends[i], ends[i], 2e-3);
        ck_assert_double_eq_tol(growth.chances[9 + i], sizes[i], 2e-3);
    }
    ck_assert_double_eq_tol(point.pages, 11.629, 0.01);
    ck_assert_double_eq_tol(point.rehash, 0.094, 1e-3);
    urn_table_release(&table);
}
END_TEST

START_TEST(the_heuristic_is_nearly_optimal)
{
    struct urn_table table = table_of(policy_pages_max(600, 30), 30);
    struct heuristic heuristic;
    struct growth optimal;
    struct growth cheap;
    ck_ok(heuristic_generate(&heuristic, &table, 600, &example_goal));
    ck_ok(growth_init(&optimal, &table));
    ck_ok(growth_init(&cheap, &table));
    for (uint32_t keys = 1; keys <= 600; keys++) {
        struct policy policy;
        ck_ok(policy_optimise(&policy, &table, keys, &example_goal));
        const double best = growth_step(&optimal, &policy).pages;
        ck_ok(heuristic_policy(&policy, &heuristic, &table, keys));
        uint32_t trials = 0;
        for (uint32_t stage = 0; stage < policy.stages; stage++)
            trials += policy.trials[stage];
        ck_assert_uint_eq(trials, example_goal.trials);
        const double pages = growth_step(&cheap, &policy).pages;
        if (keys >= 150)
            ck_assert_double_eq_tol(pages / best, 1, 0.03);
    }
    urn_table_release(&table);
}
END_TEST

/* The thesis, 5.1.3: 40 to a page and 20 trials give 85%, 82% and 80%. */
START_TEST(a_file_s_load)
{
    static struct growth_point points[1300];
    struct urn_table table = table_of(policy_pages_max(1300, 40), 40);
    struct growth growth;
    ck_ok(growth_init(&growth, &table));
    for (uint32_t keys = 1; keys <= growth_keys_max(1000); keys++) {
        struct policy policy;
        ck_ok(policy_optimise(&policy, &table, keys, &(struct policy_goal){20, 0.99, 3}));
        points[keys] = growth_step(&growth, &policy);
    }
    static const double published[] = {0.85, 0.82, 0.80};
    for (uint32_t i = 0; i < 3; i++) {
        const double mean = 250 << i;
        const struct growth_point file = growth_of_file(points, mean);
        ck_assert_double_eq_tol(mean / (40 * file.pages), published[i], 0.02);
        ck_assert_double_gt(file.loaded_pages, file.pages);
    }
    urn_table_release(&table);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, the_1987_table);
    tcase_add_test(tests, the_thesis_table_of_trials);
    tcase_add_test(tests, near_full_load);
    tcase_add_test(tests, the_recurrences_and_approximations_agree);
    tcase_add_test(tests, counting_all_functions);
    tcase_add_test(tests, the_policy_example);
    tcase_add_test(tests, a_policy_s_costs);
    tcase_add_test(tests, depth_approaches_the_optimum);
    tcase_add_test(tests, a_group_grown_to_180_keys);
    tcase_add_test(tests, the_heuristic_is_nearly_optimal);
    tcase_add_test(tests, a_file_s_load);
}
