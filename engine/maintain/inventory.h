/*
 * The groups and blobs of the image, in address order. Nothing maps an address to its owner, so
 * this takes a scan of all records and a sort. If the sort has no room for them all, it takes a
 * scan for each window of addresses that does fit.
 */
#ifndef ENGINE_MAINTAIN_INVENTORY_H
#define ENGINE_MAINTAIN_INVENTORY_H

#include "engine/maintain/compact.h"

struct item {
    uint64_t offset;
    uint32_t length;
    bool is_group;
    struct slice key; /* the group's fence, or the key of the blob's record */
};

/*
 * Visits what started at `from` or later when it was listed, with no lock held, until `visit`
 * fails. Sets `met_damage` if it lacks the blobs of records that cannot be read.
 */
int inventory_each(struct store *store, const struct store_compactor *compactor, uint64_t from,
                   int (*visit)(void *context, const struct item *item), void *context,
                   bool *met_damage);
/* Likewise, but only blobs, in the order of their records, with no sort. It passes over damage. */
int inventory_each_by_key(struct store *store, const struct store_compactor *compactor,
                          uint64_t from, int (*visit)(void *context, const struct item *item),
                          void *context);

#endif
