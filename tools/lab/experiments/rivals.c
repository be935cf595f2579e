/* Every rival and the engine on the same keys, at 40 records a page and, if it can, 80% load. */
#include <errno.h>

#include "tools/lab/apparatus/engine_run.h"
#include "tools/lab/experiments/experiments.h"
#include "tools/lab/rivals/rival.h"

enum {
    CAPACITY = 40,
    PAGE_RECORDS = 32,
    GROUP_RECORDS = 800,
    NODE_PAGES = 24,
    KEYS_MIN = 100,
};

static int insert_all(const struct engine_setup *setup, struct rival *table, double *cells)
{
    const uint32_t late = setup->records / 10;
    int error = 0;
    for (uint32_t i = 0; error == 0 && i < setup->records; i++) {
        if (i == setup->records - late)
            table->reads = table->writes = 0;
        error = rival_insert(table, setup->keys[i], i);
    }
    cells[RIVALS_INSERTION] = (double)(table->reads + table->writes) / late;
    cells[RIVALS_LOAD] = (double)table->records / (double)table->slots;
    cells[RIVALS_MEMORY] = (double)divide_up(table->memory_bits, 8);
    return error;
}

static int find_all(const struct engine_setup *setup, struct rival *table, double *cells)
{
    for (uint32_t i = 0; i < setup->records + setup->misses; i++) {
        const bool hit = i < setup->records;
        table->reads = 0;
        if (rival_find(table, setup->keys[i], NULL) != hit)
            return -EIO;
        cells[hit ? RIVALS_HIT : RIVALS_MISS] += (double)table->reads;
        if (hit)
            cells[RIVALS_LONGEST] = fmax(cells[RIVALS_LONGEST], (double)table->reads);
    }
    cells[RIVALS_HIT] /= setup->records;
    cells[RIVALS_MISS] /= setup->misses;
    return 0;
}

static int measure_rival(struct lab *lab, const struct engine_setup *setup,
                         const struct rival_kind *kind, struct sheet *sheet)
{
    struct rival_shape shape = {
        .capacity = CAPACITY,
        .pages = (uint32_t)divide_up(setup->records, PAGE_RECORDS),
        .overflow_capacity = CAPACITY / 4,
        .separator_bits = 6,
        .load = (double)PAGE_RECORDS / CAPACITY,
    };
    if (kind == &linear_hashing || kind == &bounded_disorder)
        shape.pages = kind == &linear_hashing ? 1 : NODE_PAGES;
    double cells[SHEET_COLUMNS] = {0};
    struct rival *table = NULL;
    int error = rival_create(kind, &shape, &lab->random, &table);
    if (error == 0)
        error = insert_all(setup, table, cells);
    if (error == 0)
        error = find_all(setup, table, cells);
    sheet_add(sheet, cells, "%s", kind->name);
    rival_destroy(table);
    return error;
}

/* The thesis counts the page, or the page and then its group, and has no commit to pay for. */
static int measure_engine(const struct engine_setup *setup, struct sheet *sheet)
{
    struct engine_result it;
    const int error = engine_run(setup, &it);
    double cells[] = {it.hit_reads, it.miss_reads, 2 + it.late_rehashes,
                      it.longest,   it.load,       it.header_bytes};
    sheet_add(sheet, cells, "phfs, pages and groups only");
    cells[RIVALS_INSERTION] = it.late_accesses;
    sheet_add(sheet, cells, "phfs, with a commit for each insertion");
    return error;
}

int experiment_rivals(struct lab *lab, struct sheet *sheet)
{
    static const struct rival_kind *const kinds[] = {
        &separator_hashing,  &uniform_hashing,   &double_hashing,
        &linear_probing,     &separate_chaining, &linear_hashing,
        &extendible_hashing, &bounded_disorder,  NULL,
    };
    *sheet =
        (struct sheet){.columns = {"hit", "miss", "insertion", "longest", "load", "RAM bytes"}};
    if (!lab_has_keys(lab, KEYS_MIN))
        return 0;
    const uint32_t records =
        (uint32_t)min_u64(lab->records, lab->integer_count - lab->integer_count / 25);
    const struct engine_setup setup = {
        .keys = lab->integers,
        .records = records,
        .misses = (uint32_t)min_u64(records, lab->integer_count - records),
        .capacity = CAPACITY,
        .buckets = (uint32_t)divide_up(records, GROUP_RECORDS),
        .trials = lab->trials != 0 ? lab->trials : 8,
        .seed = 1 + random_below(&lab->random, UINT32_MAX),
    };
    int error = measure_engine(&setup, sheet);
    for (const struct rival_kind *const *kind = kinds; error == 0 && *kind != NULL; kind++)
        error = measure_rival(lab, &setup, *kind, sheet);
    return error;
}
