/*
 * An *outline* says where each record of a checked page lies, and has a checksum of each. With it a
 * get copies and checks one record from the host's cache, instead of the whole page. Processes thus
 * share the pages, and each keeps only 8 bytes a record. If the image is damaged later, the copy
 * fails its checksum and the page is read again.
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
    const struct outline *outline; /* or NULL */
    uint32_t slot;                 /* the first in it that may be the key's */
    bool has_candidate;            /* there is such a slot */
};

static inline uint64_t page_get_address(const struct store *store, const struct page_get *get)
{
    return page_place_address(&store->core.image, &get->place);
}

/* False if the store has no outlines, or no room for this one. */
bool outline_add(struct store *store, uint64_t address, const uint8_t *page);
/*
 * A get takes these three steps. Each starts to load the memory that the next needs, so the waits
 * of several gets can overlap. The last gives 0 with `value` pointing into `record`, -ENOENT, or
 * one of the above. Unless it `may_wait`, it asks the host for the record only if that is in
 * memory.
 */
void outline_prefetch(const struct store *store, const struct page_get *get);
void outline_aim(const struct store *store, struct page_get *get);
int outline_get(struct store *store, const struct page_get *get, bool may_wait,
                uint8_t record[STORE_RECORD_MAX], struct slice *value);

#endif
