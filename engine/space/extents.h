/* A set of bytes, kept as maximal runs in address order. Each operation is logarithmic, and a
 * run takes a few bytes of memory. */
#ifndef ENGINE_SPACE_EXTENTS_H
#define ENGINE_SPACE_EXTENTS_H

#include "engine/base/format.h"

struct extent_node;

/* Starts zeroed but for `granule`. */
struct extents {
    struct extent_node *root;
    struct extent_node *spare;
    uint64_t granule;
    uint64_t count;
    uint64_t bytes;
    uint64_t granules; /* how many whole granules fit in the runs */
};

static inline uint64_t extent_end(struct extent extent)
{
    return extent.offset + extent.length;
}

void extents_clear(struct extents *set);
/* After this succeeds, the next addition or removal needs no memory. */
int extents_reserve(struct extents *set);
/* -ENOMEM, or -EUCLEAN if some of it is in the set already. A failure changes nothing. */
int extents_add(struct extents *set, struct extent extent);
/* Likewise, but -EUCLEAN if some is missing. Taking whole units off the set's end needs no memory.
 */
int extents_remove(struct extents *set, struct extent extent);
/* These return an empty extent if there is none. The first run that ends after `offset`: */
struct extent extents_next(const struct extents *set, uint64_t offset);
/* The first run of at least `length` bytes: */
struct extent extents_first_fit(const struct extents *set, uint64_t length);
struct extent extents_last(const struct extents *set);
uint64_t extents_longest(const struct extents *set);

/* Extents in the order of their arrival. Starts zeroed. */
struct extent_list {
    struct extent *items;
    size_t count;
    size_t capacity;
};

/* After this succeeds, the next push does. */
int extent_list_reserve(struct extent_list *list);
int extent_list_push(struct extent_list *list, struct extent extent);
/* Moves all of `from` to the end of `list`. */
int extent_list_take(struct extent_list *list, struct extent_list *from);
void extent_list_release(struct extent_list *list);

#endif
