/*
 * The *catalog* is everything that a commit makes permanent besides pages: the header, the
 * free-space map, the patches and the stranded pages.
 *
 * On disk it is a snapshot followed by deltas. A commit appends one delta. It writes a new snapshot
 * only when the deltas have grown as long as the old snapshot, so the cost of a commit is in
 * proportion to what changed. Not thread-safe.
 */
#ifndef ENGINE_DISK_CATALOG_H
#define ENGINE_DISK_CATALOG_H

#include "engine/disk/stage.h"
#include "engine/disk/stranded.h"
#include "engine/disk/superblock.h"
#include "engine/header/header.h"
#include "engine/space/space.h"

enum {
    CATALOG_EXTENT_BYTES = 17 /* the most that a free extent or a patch takes on disk */
};

/*
 * A page is never overwritten directly. Its new bytes are first written to `image`, and readers go
 * there. After a commit has listed this *patch*, they are copied to the page's own offset, `home`.
 */
struct patch {
    uint64_t home;
    uint64_t image;
};

struct catalog {
    struct image *image;
    struct header *header;
    /*
     * All of [0, FORMAT_END) but the superblocks, groups and blobs. The catalog itself, the log and
     * page images lie in this space, and are found from the superblock.
     */
    struct extents free;
    struct patch *patches; /* sorted by `home` */
    size_t patch_count;
    size_t patch_capacity;
    struct stranded stranded;
    struct stage stage;
    struct extent_list pieces; /* of the snapshot */
    struct writer delta;       /* the changes since the last commit, encoded */
};

int catalog_init(struct catalog *catalog, struct image *image);
void catalog_destroy(struct catalog *catalog);
/* -EUCLEAN, not yet reported, if it is damaged. */
int catalog_load(struct catalog *catalog, const struct superblock *super);
/*
 * Writes a delta or a snapshot, and points `super` at it. What the old snapshot took goes on
 * `freed`. A `super` without a snapshot gets one.
 */
int catalog_save(struct catalog *catalog, struct space *space, struct superblock *super,
                 struct extent_list *freed);
/* No snapshot is longer than this. */
uint64_t catalog_size_bound(const struct catalog *catalog);

int catalog_set_group(struct catalog *catalog, struct slice fence, const struct group *group);
int catalog_drop_group(struct catalog *catalog, struct slice fence);
/* -EUCLEAN if the extent is not wholly free, or not wholly used. */
int catalog_use(struct catalog *catalog, struct extent extent);
int catalog_free(struct catalog *catalog, struct extent extent);

/* Strands a page of a group that is being replaced. Its space, and its patch's, stays in use. */
int catalog_strand(struct catalog *catalog, const struct group_view *view, uint32_t index);
/* Strands the part of a run page that held these hashes, each an le32, for the group. */
int catalog_strand_run(struct catalog *catalog, const struct group_view *view, uint32_t number,
                       struct slice hashes);
/* Keeps the key from coming back from a stranded page. */
int catalog_note_deletion(struct catalog *catalog, struct slice key);

/* These three are as in stage.h. The run pages' space is the caller's to use and free. */
int catalog_add_run_page(struct catalog *catalog, uint32_t number, uint64_t offset,
                         uint64_t generation);
int catalog_stage(struct catalog *catalog, uint64_t group_offset, const uint64_t *entries,
                  size_t count);
uint32_t catalog_fold(struct catalog *catalog, uint64_t group_offset,
                      uint64_t freed[FORMAT_GROUP_RUN_PAGES_MAX]);

/* Adds all the patches or none. No page has two. */
int catalog_add_patches(struct catalog *catalog, const struct patch *patches, size_t count);
/* Forgets the patches of pages inside `extent`. */
void catalog_drop_patches(struct catalog *catalog, struct extent extent);
/* Where the newer image of the page at `home` is, or 0. */
uint64_t catalog_patch_of(const struct catalog *catalog, uint64_t home);
void catalog_view(const struct catalog *catalog, const struct header_entry *entry,
                  struct group_view *view);

#endif
