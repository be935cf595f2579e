/* Decides how sorted records become groups: where they split, and each part's m and R. */
#ifndef ENGINE_GROUP_LAYOUT_H
#define ENGINE_GROUP_LAYOUT_H

#include "engine/group/records.h"
#include "engine/model/fit.h"

/* One group to be. The caller fills in `birth` and the group's offset. */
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
    uint32_t trials;      /* for each number of pages; the whole H-table */
    uint64_t rotation;    /* picks which ones, if they are fewer */
    uint32_t first_pages; /* the first size to try, instead of the model's */
    uint64_t cut;         /* with a hashed header, a position that must become a fence */
};

/*
 * Lays out the records of low <= key < high in parts, each in the fewest pages for which a trial
 * succeeds, and sets every record's target. What no function parts is split by key, and any one
 * record fits a page. Only keys at one position of a hashed header cannot be parted: -EOVERFLOW.
 */
int layout_plan(struct layout *layout, const struct image *image, struct records *records,
                struct slice low, struct slice high, const struct layout_rules *rules);
/* Sets the targets again, in a list of the same records. */
void layout_assign(const struct layout *layout, const struct image *image, struct records *records);
/* The fewest pages that are worth `trials` trials, or `limit` + 1. */
uint32_t layout_first_pages(const struct fit *fit, uint32_t trials, uint32_t limit);
/* The share of the bytes that a split puts in front: half of the groups that they will need. */
double layout_front_share(const struct fit *fit, uint32_t trials, uint32_t target_pages);
/* The shortest prefix of `key` that lies above `before`, a lower key. */
struct slice shortest_fence(struct slice before, struct slice key);
void layout_release(struct layout *layout);

#endif
