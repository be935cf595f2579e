/*
 * Pages that could not be read when their group had to be rebuilt.
 *
 * The group is rebuilt without such a page, which is then *stranded*: it stays where it is,
 * unwritten and in use, until fsck has looked at it. A key that it may hold, and that has not been
 * put or deleted since, gives -EIO and never -ENOENT. Not thread-safe.
 */
#ifndef ENGINE_DISK_STRANDED_H
#define ENGINE_DISK_STRANDED_H

#include "engine/group/group.h"

struct stranded_page {
    struct group group; /* as it was */
    uint32_t index;
    uint64_t patch; /* where its newer image lies, or 0 */
    struct slice low;
    struct slice high;
    /*
     * If not empty, this is a run page: its keys between the fences had these stage_hash()es, each
     * an le32. `index` is then its number, and the group has only its offset.
     */
    struct slice run_hashes;
    /* The application hashes of its keys that have been deleted since, in order. */
    uint64_t *deleted;
    size_t deleted_count;
    size_t deleted_capacity;
};

/* Starts zeroed. The oldest page is first. */
struct stranded {
    struct stranded_page *pages;
    size_t count;
    size_t capacity;
    uint64_t encoded_bytes; /* the most that all this takes in a catalog */
};

/* Copies the fences and hashes. The page has no deletions yet. */
int stranded_add(struct stranded *stranded, const struct stranded_page *page);
/* Notes a deletion on the n-th page. */
int stranded_add_deletion(struct stranded *stranded, size_t n, uint64_t hash);
void stranded_clear(struct stranded *stranded);

bool stranded_page_was_deleted_from(const struct stranded_page *page, const struct image *image,
                                    struct slice key);
/* Whether the key belongs on this page, and has not been deleted since. */
bool stranded_page_may_hold(const struct stranded_page *page, const struct image *image,
                            struct slice key);
bool stranded_may_hold(const struct stranded *stranded, const struct image *image,
                       struct slice key);
/* Whether any page may hold a key with from <= key < to. An empty `to` is no limit. */
bool stranded_overlaps(const struct stranded *stranded, struct slice from, struct slice to);

static inline struct extent stranded_page_extent(const struct stranded_page *page,
                                                 const struct image *image)
{
    const uint32_t index = page->run_hashes.length > 0 ? 0 : page->index;
    return (struct extent){group_page_offset(image, &page->group, index), image->page_size};
}

static inline struct extent stranded_patch_extent(const struct stranded_page *page,
                                                  const struct image *image)
{
    return (struct extent){page->patch, page->patch != 0 ? image->page_size : 0};
}

#endif
