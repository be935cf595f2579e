/*
 * The in-core table from a key to its group: all of the index that stays in RAM. A group owns the
 * keys from its fence up to the next; the first fence is empty. Not thread-safe.
 */
#ifndef ENGINE_HEADER_HEADER_H
#define ENGINE_HEADER_HEADER_H

#include "engine/group/group.h"

struct header;

/* The fences last until the header changes. `high` is empty for the last group. */
struct header_entry {
    struct group group;
    struct slice low;
    struct slice high;
};

struct header_totals {
    uint64_t groups;
    uint64_t pages;
    uint64_t record_bytes;
    uint64_t memory; /* as the allocator counts it */
};

int header_create(struct header **out);
void header_destroy(struct header *header);
/* Adds or replaces a group. The first one added has the empty fence, else -EUCLEAN. */
int header_set(struct header *header, struct slice fence, const struct group *group);
/* -EUCLEAN if there is no such fence, or it is the first. Needs no memory. */
int header_remove(struct header *header, struct slice fence);
/* The header must not be empty. */
struct header_entry header_find(const struct header *header, struct slice key);
/* The group before the one with this fence, which is not the first. */
struct header_entry header_find_before(const struct header *header, struct slice fence);
struct header_totals header_totals(const struct header *header);

#endif
