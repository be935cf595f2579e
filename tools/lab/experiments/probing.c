/*
 * Search lengths under probing and chaining: tables 1 to 4 of the study of class H1 on real key
 * files. Its analytical columns are quoted.
 */
#include "tools/lab/apparatus/analysis.h"
#include "tools/lab/apparatus/sample.h"
#include "tools/lab/experiments/experiments.h"
#include "tools/lab/rivals/rival.h"

enum {
    PAGES = 1000,
    MISSES = 500,
    LONGEST_RECORDS = 1000, /* table 3 says 1,000 pages, but its figures are for 1,000 records */
    LOADS = 4,
    CHAIN_LOADS = 5,
};

enum {
    HIT,
    MISS,
    LONGEST,
    MEASURES,
};

/* Loads run from 0.6 in steps of 0.1. */
static const struct probing_case {
    uint32_t capacity;
    double published[MEASURES][LOADS];
} probing_cases[] = {
    {1, {{1.5272, 1.7200, 2.0118, 2.5584}, {2.5, 3.3333, 5, 10}, {10.5, 14.0, 20.5, 37.4}}},
    {2, {{1.2218, 1.33, 1.4983, 1.8177}, {1.7569, 2.249, 3.2359, 6.1705}, {6.6, 8.7, 12.6, 22.6}}},
    {3, {{1.126, 1.2021, 1.3245, 1.5612}, {1.4938, 1.8602, 2.6017, 4.8027}, {5.1, 6.8, 9.7, 17.2}}},
    {4, {{1.0811, 1.1395, 1.2368, 1.429}, {1.3566, 1.654, 2.2635, 4.0761}, {4.3, 5.7, 8.2, 14.4}}},
    {5, {{1.056, 1.103, 1.1839, 1.3476}, {1.2737, 1.5242, 2.0473, 3.6161}, {3.8, 5.0, 7.2, 12.6}}},
    {10, {{1.0141, 1.0352, 1.0787, 1.1773}, {1.0988, 1.2427, 1.572, 2.5911}, {2.5, 3.4, 4.9, 8.5}}},
    {15, {{NAN, NAN, NAN, NAN}, {NAN, NAN, NAN, NAN}, {2.1, 2.7, 4.0, 6.9}}},
    {20, {{1.002, 1.0088, 1.0289, 1.0853}, {1.0221, 1.0889, 1.2843, 1.9566}, {1.9, 2.3, 3.4, 6.0}}},
};

static const struct chaining_case {
    uint32_t capacity;
    double published[CHAIN_LOADS];
} chaining_cases[] = {
    {1, {4.333, 4.636, 4.947, 5.242, 5.513}}, {2, {5.040, 5.542, 6.016, 6.480, 6.922}},
    {3, {5.480, 6.139, 6.777, 7.391, 7.888}}, {4, {5.777, 6.592, 7.377, 8.139, 8.880}},
    {5, {5.988, 6.951, 7.880, 8.782, 9.661}}, {10, {6.366, 8.013, 9.613, 11.177, 12.709}},
};

static uint32_t records_at(uint32_t step, uint32_t capacity)
{
    return (6 + step) * PAGES * capacity / 10;
}

static double miss_length(const struct lab *lab, struct rival *table)
{
    const uint64_t before = table->reads;
    for (uint32_t i = 1; i <= MISSES; i++)
        (void)rival_find(table, lab->integers[lab->integer_count - i], NULL);
    return (double)(table->reads - before) / MISSES;
}

/*
 * Fills one table, and samples it at each load. Records never move, so a search for one reads the
 * pages that its insertion read, and the overflow page that it linked, if it did.
 */
static int load_once(struct lab *lab, const struct rival_kind *kind, uint32_t capacity,
                     uint32_t loads, struct sample samples[][MEASURES])
{
    const struct rival_shape shape = {capacity, PAGES, .overflow_capacity = 1};
    struct rival *table = NULL;
    uint64_t total = 0;
    uint64_t longest = 0;
    int error = rival_create(kind, &shape, &lab->random, &table);
    for (uint32_t step = 0, next = 0; error == 0 && step < loads; step++) {
        for (; error == 0 && next < records_at(step, capacity); next++) {
            table->reads = table->writes = 0;
            error = rival_insert(table, lab->integers[next], next);
            total += table->reads + table->writes - 1;
            longest = max_u64(longest, table->reads + table->writes - 1);
        }
        sample_add(&samples[step][HIT], (double)total / next);
        sample_add(&samples[step][LONGEST], (double)longest);
        if (error == 0 && kind != &separate_chaining)
            sample_add(&samples[step][MISS], miss_length(lab, table));
    }
    rival_destroy(table);
    return error;
}

static int load_often(struct lab *lab, const struct rival_kind *kind, uint32_t capacity,
                      uint32_t loads, struct sample samples[][MEASURES])
{
    int error = 0;
    for (uint32_t run = 0; error == 0 && run < lab->runs; run++)
        error = load_once(lab, kind, capacity, loads, samples);
    return error;
}

static uint32_t longest_pages(uint32_t step, uint32_t capacity)
{
    return (uint32_t)lround(10.0 * LONGEST_RECORDS / ((6 + step) * capacity));
}

static int sample_longest(struct lab *lab, const struct rival_kind *kind, uint32_t capacity,
                          uint32_t step, struct sample *sample)
{
    const struct rival_shape shape = {capacity, .pages = longest_pages(step, capacity)};
    const uint32_t records = (6 + step) * shape.pages * capacity / 10;
    int error = 0;
    *sample = (struct sample){0};
    for (uint32_t run = 0; error == 0 && run < lab->runs; run++) {
        struct rival *table = NULL;
        uint64_t longest = 0;
        error = rival_create(kind, &shape, &lab->random, &table);
        for (uint32_t i = 0; error == 0 && i < records; i++) {
            table->reads = 0;
            error = rival_insert(table, lab->integers[i], i);
            longest = max_u64(longest, table->reads);
        }
        sample_add(sample, (double)longest);
        rival_destroy(table);
    }
    return error;
}

static int probe(struct lab *lab, const struct rival_kind *kind, const struct probing_case *it,
                 struct sheet *sheet)
{
    static const char *const names[] = {"hit", "miss", "longest"};
    struct sample samples[LOADS][MEASURES] = {0};
    double computed[LOADS][MEASURES] = {0};
    if (!lab_has_keys(lab, records_at(LOADS - 1, it->capacity) + MISSES))
        return 0;
    int error = load_often(lab, kind, it->capacity, LOADS, samples);
    for (uint32_t step = 0; error == 0 && step < LOADS; step++) {
        const struct search_lengths lengths =
            analyse_uniform((6 + step) / 10.0, PAGES, it->capacity);
        computed[step][HIT] = lengths.hit;
        computed[step][MISS] = lengths.miss;
        computed[step][LONGEST] =
            analyse_uniform((6 + step) / 10.0, longest_pages(step, it->capacity), it->capacity)
                .longest;
        error = sample_longest(lab, kind, it->capacity, step, &samples[step][LONGEST]);
    }
    for (uint32_t measure = 0; error == 0 && measure < MEASURES; measure++)
        for (uint32_t step = 0; step < LOADS; step++)
            sheet_add(sheet,
                      (double[]){(6 + step) / 10.0, it->published[measure][step],
                                 computed[step][measure], sample_mean(&samples[step][measure]),
                                 sample_band(&samples[step][measure])},
                      "%s %s b=%u", kind->name, names[measure], it->capacity);
    return error;
}

int experiment_probing(struct lab *lab, struct sheet *sheet)
{
    sheet_compare(sheet, "load",
                  "the study of class H1, tables 1 to 3. Double hashing is set beside the values "
                  "for uniform hashing");
    sheet->drawn = "uniform hashing miss";
    sheet->drawn_axis = "page reads for a miss";
    int error = 0;
    for (size_t i = 0; error == 0 && i < sizeof probing_cases / sizeof *probing_cases; i++) {
        const struct probing_case *it = &probing_cases[i];
        error = probe(lab, &uniform_hashing, it, sheet);
        if (error == 0 && (it->capacity == 1 || it->capacity == 10))
            error = probe(lab, &double_hashing, it, sheet);
    }
    return error;
}

int experiment_chaining(struct lab *lab, struct sheet *sheet)
{
    sheet_compare(sheet, "load", "the study of class H1, table 4");
    sheet->drawn = "longest";
    sheet->drawn_axis = "page reads in the longest search";
    int error = 0;
    for (size_t i = 0; error == 0 && i < sizeof chaining_cases / sizeof *chaining_cases; i++) {
        const struct chaining_case *it = &chaining_cases[i];
        struct sample samples[CHAIN_LOADS][MEASURES] = {0};
        if (!lab_has_keys(lab, records_at(CHAIN_LOADS - 1, it->capacity)))
            break;
        error = load_often(lab, &separate_chaining, it->capacity, CHAIN_LOADS, samples);
        for (uint32_t step = 0; error == 0 && step < CHAIN_LOADS; step++) {
            const double load = (6 + step) / 10.0;
            const struct sample *sample = &samples[step][LONGEST];
            sheet_add(sheet,
                      (double[]){load, it->published[step],
                                 analyse_longest_chain(load, PAGES, it->capacity),
                                 sample_mean(sample), sample_band(sample)},
                      "longest b=%u", it->capacity);
        }
    }
    return error;
}
