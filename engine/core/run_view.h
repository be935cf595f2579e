/* The run pages that hold one group's staged records within a range of keys. */
#ifndef ENGINE_CORE_RUN_VIEW_H
#define ENGINE_CORE_RUN_VIEW_H

#include "engine/core/cache.h"
#include "engine/disk/stage.h"

struct viewed_run {
    uint64_t offset;
    uint64_t generation;
    uint32_t number;
    uint32_t hashes_end;      /* its records' hashes lie before this one */
    struct cached_page *page; /* NULL until it is loaded, and if it is damaged */
};

struct run_view {
    const struct image *image;
    uint32_t count;
    uint32_t damaged;                                   /* how many could not be loaded */
    struct viewed_run runs[FORMAT_GROUP_RUN_PAGES_MAX]; /* the oldest first */
    uint32_t hashes[FORMAT_GROUP_STAGED_MAX];
};

/* Lists the pages that may hold the group's keys from `from` up to `to`, which lie in the group. */
void run_view_take(struct run_view *view, const struct image *image, const struct stage *stage,
                   const struct group_view *group, struct slice from, struct slice to);
/*
 * Gets the pages from the cache or the device. One that is damaged is left out, and reported unless
 * `quiet`. It fails if the device as a whole does. run_view_release() follows either way.
 */
int run_view_load(struct run_view *view, struct image *image, struct cache *cache, bool quiet);
void run_view_release(struct run_view *view);
/* Whether a damaged page, the `first` or a newer one, held a version of the key. */
bool run_view_lost(const struct run_view *view, uint32_t first, struct slice key);

static inline struct cache_key run_page_key(const struct run_page *run)
{
    return (struct cache_key){run->offset, (uint32_t)run->generation};
}

#endif
