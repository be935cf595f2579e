/*
 * The stage: changes that have left the log, and wait on the device for their group's next rehash.
 *
 * A checkpoint writes such changes in key order into *run pages*, which many groups share. The
 * stage is the index to them. For each group it keeps 8 bytes for each staged record, oldest first:
 * a hash of the key, roughly where the key lies among the group's keys, and the run page. So a get
 * still costs one read, and a scan reads only the run pages that have keys in its range.
 *
 * A group's staged records all go when it is rehashed, which *folds* them in. A run page is free
 * once all its records have gone. Not thread-safe.
 */
#ifndef ENGINE_DISK_STAGE_H
#define ENGINE_DISK_STAGE_H

#include "engine/group/group.h"

struct run_page {
    uint64_t offset; /* 0 if the number is not in use */
    uint64_t generation;
    uint32_t references; /* by staged records and stranded ranges */
    uint32_t next_free;  /* the next unused number plus one, or 0 */
};

/* A group's staged records, as in format.h. Those of one run page are neighbours. */
struct staged {
    uint64_t group_offset; /* 0 in an empty slot */
    uint64_t *entries;
    uint16_t count;
    uint16_t run_pages;
};

/* Starts zeroed. */
struct stage {
    struct run_page *pages; /* by number */
    size_t page_count;
    size_t page_capacity;
    uint32_t first_free;  /* as next_free */
    struct staged *slots; /* a hash table by the group's offset */
    size_t slot_count;
    uint64_t groups;
    uint64_t records;
    uint64_t live_pages;
};

static inline uint32_t staged_hash(uint64_t entry)
{
    return (uint32_t)entry;
}

static inline uint32_t staged_position(uint64_t entry)
{
    return (uint32_t)(entry >> 32) % FORMAT_STAGED_POSITIONS;
}

static inline uint32_t staged_page(uint64_t entry)
{
    return (uint32_t)((entry >> 32) / FORMAT_STAGED_POSITIONS);
}

static inline uint64_t staged_entry(uint32_t hash, uint32_t position, uint32_t page)
{
    return ((uint64_t)page * FORMAT_STAGED_POSITIONS + position) << 32 | hash;
}

uint32_t stage_hash(const struct image *image, struct slice key);
/* For low <= key <= high. A greater key never has a lower position. */
uint32_t stage_position(struct slice low, struct slice high, struct slice key);

void stage_clear(struct stage *stage);
/* A number for a new run page; FORMAT_RUN_PAGES_MAX if none is left. */
uint32_t stage_free_number(struct stage *stage);
/* -EUCLEAN if the number is in use, or too high. */
int stage_add_page(struct stage *stage, uint32_t number, uint64_t offset, uint64_t generation);
/* -EUCLEAN if the entry names no run page, or the group has all that the format allows. */
int stage_add(struct stage *stage, uint64_t group_offset, uint64_t entry);
/* Keeps a run page for good. -EUCLEAN if there is none of that number. */
int stage_keep_page(struct stage *stage, uint32_t number);
/* Gives up a reference that stage_keep_page() took. */
void stage_release_page(struct stage *stage, uint32_t number);
/* Forgets a group's records. The offsets of the run pages that this frees go to `freed`, or NULL.
 */
uint32_t stage_drop_group(struct stage *stage, uint64_t group_offset,
                          uint64_t freed[FORMAT_GROUP_RUN_PAGES_MAX]);

/* NULL if the group has nothing staged. It lasts until the stage changes. */
const struct staged *stage_find(const struct stage *stage, uint64_t group_offset);
/* The newest run page, of those before generation `before`, that may have the key; or NULL. */
const struct run_page *stage_locate(const struct stage *stage, const struct staged *staged,
                                    uint32_t hash, uint64_t before);
/* Of the budget for pending changes, the stage may take this much. */
static inline uint64_t stage_budget(uint64_t pending_bytes)
{
    return pending_bytes / 8 * 3;
}

/* About how many records fit in the budget, if they are spread over so many groups. */
uint64_t stage_capacity(uint64_t budget, uint64_t groups);
/* The RAM that it takes. */
uint64_t stage_memory(const struct stage *stage);

#endif
