/*
 * Makes a tree of entries that are sorted by path, with memory that follows its depth.
 *
 * Most entries are the only one of their path, and their order does not matter. The others are put
 * off, to be imported in their own order once the tree stands: hard links, every entry of a path
 * but the first, and whatever lies below something that is not always a directory.
 */
#ifndef FS_TRANSFER_IMAGE_BULK_TREE_H
#define FS_TRANSFER_IMAGE_BULK_TREE_H

#include "engine/sort/sorter.h"
#include "fs/transfer/transfer.h"
#include "fs/volume/bulk/bulk.h"

/* An entry whose inode has been built. */
struct built_entry {
    uint64_t sequence;
    bool whole;
    struct slice hard_link;
    struct slice record; /* empty for a hard link without data */
};

void built_entry_encode(const struct built_entry *built, struct writer *out);

/*
 * The keys of `entries` are paths with NUL for slash, so that a directory's descendants follow it
 * directly, and their values are encoded entries. Counts in `deferred_count` those added to
 * `deferred`.
 */
int bulk_tree_build(struct bulk *bulk, struct sorter *entries, struct sorter *deferred,
                    uint64_t *deferred_count);
int bulk_tree_replay(struct volume *volume, struct sorter *deferred,
                     const struct transfer_listener *listener);

#endif
