/* Decides how sorted records become groups: where they split, and each part's m and R. */
#ifndef ENGINE_GROUP_LAYOUT_H
#define ENGINE_GROUP_LAYOUT_H

#include "engine/group/records.h"
#include "engine/model/fit.h"

/* A group that is planned and not yet written. The caller fills in `birth` and the group's offset.
 */
struct part {
    size_t first; /* its records */
    size_t count;
    struct slice low;
    struct slice high;
    struct group group;
    uint64_t birth;
};

/* Starts zeroed. It owns the fences, so they outlast the records. */
struct layout {
    struct part *parts;
    size_t count;
    size_t capacity;
    uint64_t pages;
    uint32_t largest; /* pages of one part */
    struct writer fences;
};

/* Zero means none, or the default. */
struct layout_rules {
    uint32_t page_limit;  /* for one part; required */
    uint32_t trials;      /* functions to try at each size; by default all */
    uint64_t rotation;    /* picks the functions, if not all are tried */
    uint32_t first_pages; /* the first size to try, instead of the model's */
    uint64_t cut;         /* with a hashed header, a position that must become a fence */
};

/*
 * Lays out the records of low <= key < high in parts, each in the fewest pages for which a trial
 * succeeds, and sets every record's target. Records that no function can place are split by key.
 * That always ends, since any one record fits a page. The exception is keys that share one position
 * of a hashed header: they cannot be split, and give -EOVERFLOW.
 */
int layout_plan(struct layout *layout, const struct image *image, struct records *records,
                struct slice low, struct slice high, const struct layout_rules *rules);
/* Sets the targets again, in a list of the same records. */
void layout_assign(const struct layout *layout, const struct image *image, struct records *records);
/* The fewest pages that are worth `trials` trials, or `limit` + 1. */
uint32_t layout_first_pages(const struct fit *fit, uint32_t trials, uint32_t limit);
/* The share of the bytes that goes before a split: enough for half of the groups needed. */
double layout_front_share(const struct fit *fit, uint32_t trials, uint32_t target_pages);
/* The shortest prefix of `key` that lies above `before`, a lower key. */
struct slice shortest_fence(struct slice before, struct slice key);
void layout_release(struct layout *layout);

#endif
