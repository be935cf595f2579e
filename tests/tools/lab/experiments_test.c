/* Seeded experiments on real words, against the published and the computed values. */
#include "tests/support/random.h"
#include "tests/support/runner.h"
#include "tools/lab/experiments/experiments.h"

static void say(void *context, const char *line)
{
    (void)context;
    ck_abort_msg("the words of Debian's wamerican: %s", line);
}

static struct sheet perform(int (*experiment)(struct lab *, struct sheet *), struct lab lab)
{
    struct rng rng = rng_start("experiment", 0);
    struct sheet sheet = {0};
    lab.random.seed = rng_next(&rng);
    lab.runs *= long_mode() ? 10 : 1;
    ck_ok(lab_read_keys(&lab, "/usr/share/dict/american-english", &(struct reporter){say, NULL}));
    ck_ok(experiment(&lab, &sheet));
    ck_assert(!lab.short_of_keys && !sheet.failed);
    lab_release(&lab);
    return sheet;
}

/*
 * In the rows whose label has `part`, two columns differ by at most this share of the first, plus
 * `margin`, plus two 95% bands if the second is measured. Returns how many rows have both.
 */
static uint32_t agree(const struct sheet *sheet, const char *part, int first, int second,
                      double share, double margin)
{
    uint32_t compared = 0;
    for (const struct row *row = sheet->rows; row < sheet->rows + sheet->count; row++) {
        const double *cells = row->cells;
        if (strstr(row->label, part) == NULL || isnan(cells[first]) || isnan(cells[second]))
            continue;
        const double noise = second == MEASURED && !isnan(cells[BAND]) ? 2 * cells[BAND] : 0;
        ck_assert_msg(fabs(cells[first] - cells[second]) <= share * cells[first] + margin + noise,
                      "%s at %g: %s %g, %s %g", row->label, cells[AT], sheet->columns[first],
                      cells[first], sheet->columns[second], cells[second]);
        compared++;
    }
    return compared;
}

/* Of the first row whose label starts so and, unless `at` is NAN, that is at `at`. */
static const double *cells_of(const struct sheet *sheet, const char *start, double at)
{
    const struct row *row = sheet->rows;
    while (strncmp(row->label, start, strlen(start)) != 0 || (!isnan(at) && row->cells[AT] != at))
        ck_assert_msg(++row < sheet->rows + sheet->count, "no row for %s", start);
    return row->cells;
}

START_TEST(tables_1_to_3)
{
    struct sheet sheet = perform(experiment_probing, (struct lab){.runs = 40});
    ck_assert_uint_eq(agree(&sheet, "hit", PUBLISHED, COMPUTED, 1e-3, 0), 36);
    ck_assert_uint_eq(agree(&sheet, "miss", PUBLISHED, COMPUTED, 2e-3, 0), 36);
    ck_assert_uint_eq(agree(&sheet, "longest", PUBLISHED, COMPUTED, 0.01, 0.06), 40);
    ck_assert_uint_eq(agree(&sheet, "hit", PUBLISHED, MEASURED, 0.005, 0), 36);
    ck_assert_uint_eq(agree(&sheet, "miss", PUBLISHED, MEASURED, 0.01, 0), 36);
    ck_assert_uint_eq(agree(&sheet, "longest", PUBLISHED, MEASURED, 0.05, 0.1), 40);
    sheet_release(&sheet);
}
END_TEST

START_TEST(table_4)
{
    struct sheet sheet = perform(experiment_chaining, (struct lab){.runs = 60});
    ck_assert_uint_eq(agree(&sheet, "", PUBLISHED, COMPUTED, 0.02, 0), 30);
    ck_assert_uint_eq(agree(&sheet, "", PUBLISHED, MEASURED, 0.02, 0), 30);
    sheet_release(&sheet);
}
END_TEST

START_TEST(table_5)
{
    struct sheet sheet = perform(experiment_disorder, (struct lab){.runs = 500});
    ck_assert_uint_eq(agree(&sheet, "", PUBLISHED, COMPUTED, 0, 2e-4), 21);
    ck_assert_uint_eq(agree(&sheet, "", PUBLISHED, MEASURED, 0, 0.01), 21);
    sheet_release(&sheet);
}
END_TEST

START_TEST(table_8_1_2)
{
    struct sheet sheet = perform(experiment_insertion, (struct lab){.runs = 200});
    ck_assert_uint_eq(agree(&sheet, "double", PUBLISHED, MEASURED, 0.05, 0), 3);
    ck_assert_uint_eq(agree(&sheet, "separators", PUBLISHED, MEASURED, 0.2, 0), 6);
    ck_assert_uint_eq(agree(&sheet, " load", PUBLISHED, MEASURED, 0, 0.015), 5);
    ck_assert_uint_eq(agree(&sheet, "accesses", PUBLISHED, COMPUTED, 0.02, 0), 8);
    ck_assert_uint_eq(agree(&sheet, "evaluations", PUBLISHED, MEASURED, 0.25, 0), 5);
    ck_assert_uint_eq(agree(&sheet, "perfect", COMPUTED, MEASURED, 0.05, 0), 15);
    sheet_release(&sheet);
}
END_TEST

START_TEST(simple_classes_are_perfect_as_often_as_theory_says)
{
    struct sheet sheet = perform(experiment_functions, (struct lab){.runs = 500});
    ck_assert_uint_eq(agree(&sheet, "", COMPUTED, MEASURED, 0, 0.01), 27);
    sheet_release(&sheet);
}
END_TEST

START_TEST(only_xor_makes_too_many_clusters)
{
    struct sheet sheet = perform(experiment_clusters, (struct lab){0});
    ck_assert_uint_eq(agree(&sheet, "XXH3", COMPUTED, MEASURED, 0, 2), 8);
    ck_assert_uint_eq(agree(&sheet, "radix", COMPUTED, MEASURED, 0.1, 4), 8);
    ck_assert_double_gt(cells_of(&sheet, "XOR with length 2", 30)[MEASURED], 20);
    sheet_release(&sheet);
}
END_TEST

START_TEST(the_engine_reproduces_the_headline)
{
    const uint32_t records = long_mode() ? 1000000 : 100000;
    struct sheet sheet =
        perform(experiment_headline, (struct lab){.records = records, .trials = 8});
    ck_assert_uint_eq(agree(&sheet, "load", PUBLISHED, MEASURED, 0, 0.02), 1);
    ck_assert_uint_eq(agree(&sheet, "last tenth", PUBLISHED, MEASURED, 0, 0.01), 1);
    /* Even the smallest cache now and then holds the page. */
    ck_assert_uint_eq(agree(&sheet, "reads", PUBLISHED, MEASURED, 0, 0.003), 2);
    ck_assert_uint_eq(agree(&sheet, "", COMPUTED, MEASURED, 0.01, 0.008), 3);
    ck_assert_double_le(cells_of(&sheet, "header", 8)[MEASURED], 500 + 7000e-6 * records);
    sheet_release(&sheet);
}
END_TEST

START_TEST(each_scheme_pays_for_something)
{
    struct sheet sheet = perform(experiment_rivals, (struct lab){.records = 20000});
    const double *engine = cells_of(&sheet, "phfs", NAN);
    const double *separators = cells_of(&sheet, "separators", NAN);
    const double *probing = cells_of(&sheet, "double hashing", NAN);
    ck_assert_uint_eq(sheet.count, 10);
    ck_assert_double_eq(engine[RIVALS_LONGEST], 1);
    ck_assert_double_eq(separators[RIVALS_LONGEST], 1);
    ck_assert_double_lt(engine[RIVALS_INSERTION], separators[RIVALS_INSERTION]);
    ck_assert_double_gt(probing[RIVALS_MISS], 1);
    ck_assert_double_eq(probing[RIVALS_MEMORY], 0);
    sheet_release(&sheet);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, tables_1_to_3);
    tcase_add_test(tests, table_4);
    tcase_add_test(tests, table_5);
    tcase_add_test(tests, table_8_1_2);
    tcase_add_test(tests, simple_classes_are_perfect_as_often_as_theory_says);
    tcase_add_test(tests, only_xor_makes_too_many_clusters);
    tcase_add_test(tests, the_engine_reproduces_the_headline);
    tcase_add_test(tests, each_scheme_pays_for_something);
}
