/*
 * An *outline* says where each record of a checked page lies, and has a checksum of each. With it a
 * get copies and checks one record from the host's cache, instead of the whole page. Processes thus
 * share the pages, and each keeps only 8 bytes a record. Nothing is mapped, so an image that is cut
 * or damaged later causes no signal: the record fails its checksum, and the page is read again.
 *
 * Only a read-only store on a local device has outlines, so they never go out of date.
 */
#ifndef ENGINE_STORE_OUTLINE_H
#define ENGINE_STORE_OUTLINE_H

#include "engine/store/state.h"

enum {
    OUTLINE_UNKNOWN = 1, /* the caller must read the page */
    OUTLINE_COLD = 2,    /* likewise, because the host no longer has the record in memory */
};

/* A get whose key has been located. */
struct page_get {
    struct slice key;
    struct key_hash hash;
    struct page_place place;
};

static inline uint64_t page_get_address(const struct store *store, const struct page_get *get)
{
    const struct page_place *place = &get->place;
    return place->patch != 0 ? place->patch
                             : group_page_offset(&store->core.image, &place->group, place->index);
}

/* False if the store has no outlines, or no room for this one. */
bool outline_add(struct store *store, uint64_t address, const uint8_t *page);
/* 0 with `value` pointing into `record`, -ENOENT, or one of the above. */
int outline_get(struct store *store, const struct page_get *get, bool may_wait,
                uint8_t record[STORE_RECORD_MAX], struct slice *value);

#endif
