/*
 * Builds a tree from entries that are sorted by path. Memory grows only with the tree's depth.
 *
 * Most paths have a single entry, and the order of such entries does not matter. The rest are
 * deferred, and go to a placer in their original order once the tree is built. They are hard links,
 * every entry of a path but the first, whatever lies below a path that at some point is not a
 * directory, and a file that comes after something below its path. But a directory that comes
 * again, as in each shard of a data set, takes the place of one without xattrs, until there is a
 * symlink.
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
    struct slice draft; /* empty for a hard link without data */
    bool has_xattrs;
    bool follows_symlink; /* some entry before it is one, so others may have reached its path */
};

void built_entry_encode(const struct built_entry *built, struct writer *out);

/*
 * The keys of `entries` are paths with NUL in place of each slash, so that a directory's
 * descendants sort directly after it. The values come from built_entry_encode(). Entries that must
 * wait are added to `deferred`, for bulk_tree_replay(), and counted in `deferred_count`.
 */
int bulk_tree_build(struct bulk *bulk, struct sorter *entries, struct sorter *deferred,
                    uint64_t *deferred_count);
/* After the load. It compacts the volume if that has left much space unused. */
int bulk_tree_replay(struct volume *volume, struct sorter *deferred,
                     const struct store_load_options *options, struct transfer_owner owner,
                     const struct transfer_listener *listener);

#endif
