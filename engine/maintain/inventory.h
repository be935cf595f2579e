/*
 * The groups and blobs in part of the image, in address order. Nothing maps an address to its
 * owner, so this takes a scan of all records; a bound on memory decides how much it covers.
 */
#ifndef ENGINE_MAINTAIN_INVENTORY_H
#define ENGINE_MAINTAIN_INVENTORY_H

#include "engine/maintain/compact.h"

struct item {
    uint64_t offset;
    uint64_t key; /* offset in `keys` of the group's fence, or of the blob's record's key */
    uint32_t length;
    uint16_t key_length;
    bool is_group;
};

/* Starts zeroed. */
struct inventory {
    struct item *items;
    size_t count;
    size_t capacity;
    struct writer keys;
    uint64_t end;    /* it is complete up to here; FORMAT_END if to the end */
    bool met_damage; /* it lacks the blobs of records that cannot be read */
};

/* Lists what starts at `from` or later. */
int inventory_take(struct inventory *inventory, struct store *store,
                   const struct store_compactor *compactor, uint64_t from);
void inventory_release(struct inventory *inventory);

static inline struct slice inventory_key(const struct inventory *inventory, const struct item *item)
{
    return slice_of(inventory->keys.data + item->key, item->key_length);
}

#endif
