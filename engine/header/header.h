/*
 * The *header* is the table from a key to its group. It is all of the index that stays in RAM.
 *
 * A group owns the keys from its fence up to the next group's fence. The first fence is empty. An
 * ordered header stores the fences. A hashed header computes them, and stores only each group's
 * offset, pages and function (p, m, R). It does not record how full a group is, or when it was
 * written. Not thread-safe.
 */
#ifndef ENGINE_HEADER_HEADER_H
#define ENGINE_HEADER_HEADER_H

#include "engine/group/group.h"

struct header;

/* The fences are valid until the header or the entry changes. The last group's `high` is empty. */
struct header_entry {
    struct group group;
    struct slice low;
    struct slice high;
    uint8_t fence_bytes[2][POSITION_BYTES];
};

struct header_totals {
    uint64_t groups;
    uint64_t pages;
    uint64_t record_bytes;
    uint64_t memory; /* as the allocator counts it */
};

/* A hashed header starts with a group at offset 0 for each bucket. */
int header_create(const struct bucket_map *bucket_map, struct header **out);
void header_destroy(struct header *header);
/* Adds or replaces a group. The first one added has the empty fence, else -EUCLEAN. */
int header_set(struct header *header, struct slice fence, const struct group *group);
/* -EUCLEAN if there is no such fence, or it is one that must stay. */
int header_remove(struct header *header, struct slice fence);
/* The header must not be empty. The key may be one of `out`'s fences. */
void header_find(const struct header *header, struct slice key, struct header_entry *out);
/* The group before the one with this fence, which is not the first. */
void header_find_before(const struct header *header, struct slice fence, struct header_entry *out);
struct header_totals header_totals(const struct header *header);
/* The memory that an ordered header of so many groups takes, if they were added in order. */
double header_forecast_memory(double groups, double fence_bytes);

/* The state of linear hashing; all zero for an ordered header. */
struct header_buckets {
    uint64_t count;
    uint64_t next; /* the position at which a fence would add a bucket, or 0 */
    uint64_t last; /* the position of the fence that made the last, or 0 */
};

struct header_buckets header_buckets(const struct header *header);
bool header_starts_bucket(const struct header *header, struct slice fence);

#endif
