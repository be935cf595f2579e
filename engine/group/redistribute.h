/*
 * Moves records to their new pages inside the buffers that they were read into.
 *
 * With records of one length, each record moved would push out exactly one other. Lengths vary, so
 * new pages are instead built one by one from the front, through one spare buffer, and the records
 * still waiting slide to the back whenever they are in the way. They always fit there: they fit the
 * new pages that are yet to be built.
 */
#ifndef ENGINE_GROUP_REDISTRIBUTE_H
#define ENGINE_GROUP_REDISTRIBUTE_H

#include "engine/group/layout.h"

struct redistribution {
    const struct image *image;
    uint8_t *buffers;
    uint32_t pages; /* buffers, not counting the spare that follows them */
    /* Private. The BUFFERED records, from the highest address down. */
    struct record **waiting;
    size_t count;
    struct record **members; /* room to list a part's records */
};

/* The buffers needed, the spare included: max(m1, m2) + 1, or fewer when there are many parts. */
uint32_t redistribution_buffers(uint32_t old_pages, const struct layout *layout);

int redistribution_start(struct redistribution *self, struct record *items, size_t count);
/* Builds `count` of a part's pages, from `first` on, at the front of the buffers. */
void redistribution_build(struct redistribution *self, struct record *items,
                          const struct part *part, uint32_t first, uint32_t count);
void redistribution_end(struct redistribution *self);

/* Builds each part in turn and writes it in one request. `old_pages` buffers hold the records. */
int redistribute(struct image *image, uint8_t *buffers, uint32_t old_pages, struct records *records,
                 const struct layout *layout);

#endif
