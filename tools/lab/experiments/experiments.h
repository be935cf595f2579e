/*
 * The experiments. Each is in the file named after its verb, except that chaining is in probing.c.
 * Each fills a zeroed sheet, and leaves out the rows that need more keys than the lab has.
 */
#ifndef TOOLS_LAB_EXPERIMENTS_EXPERIMENTS_H
#define TOOLS_LAB_EXPERIMENTS_EXPERIMENTS_H

#include "tools/lab/apparatus/keys.h"
#include "tools/lab/apparatus/sheet.h"

struct lab {
    struct random_source random;
    uint32_t runs;    /* behind each measurement */
    uint32_t records; /* for the engine */
    uint32_t trials;  /* the engine's, for each group size; 0 compares several */
    struct keys keys; /* in random order */
    uint32_t *integers;
    uint32_t integer_count;
    bool short_of_keys; /* rows were left out */
};

/* Reads, shuffles and converts the keys. A failure is reported. Release the lab either way. */
int lab_read_keys(struct lab *lab, const char *path, const struct reporter *reporter);
bool lab_has_keys(struct lab *lab, uint32_t count);
void lab_release(struct lab *lab);

/* These need no keys. */
int experiment_model(struct lab *lab, struct sheet *sheet);
int experiment_growth(struct lab *lab, struct sheet *sheet);
int experiment_headline(struct lab *lab, struct sheet *sheet);

int experiment_functions(struct lab *lab, struct sheet *sheet);
int experiment_clusters(struct lab *lab, struct sheet *sheet);
int experiment_probing(struct lab *lab, struct sheet *sheet);
int experiment_chaining(struct lab *lab, struct sheet *sheet);
int experiment_disorder(struct lab *lab, struct sheet *sheet);
int experiment_insertion(struct lab *lab, struct sheet *sheet);
int experiment_rivals(struct lab *lab, struct sheet *sheet);

/* The columns of experiment_rivals(). */
enum {
    RIVALS_HIT,
    RIVALS_MISS,
    RIVALS_INSERTION,
    RIVALS_LONGEST,
    RIVALS_LOAD,
    RIVALS_MEMORY,
};

#endif
