/* One group's records and the staged and pending changes to them, as they were at one moment. */
#ifndef ENGINE_CORE_VIEW_H
#define ENGINE_CORE_VIEW_H

#include "engine/core/pending.h"
#include "engine/core/run_view.h"

struct view {
    struct group_view group;
    const struct bucket_map *bucket_map;
    struct pending *tables[2]; /* the newer first */
    uint64_t visible[2];
    struct run_view runs;                   /* the caller's to load */
    const uint8_t *pages[FORMAT_GROUP_MAX]; /* the caller's to set; NULL leaves one out */
};

void view_release(struct view *view);
/* Where a scan up to `to` ends within this group. */
static inline struct slice view_limit(const struct view *view, struct slice to)
{
    return to.length > 0 && slice_below(to, view->group.high) ? to : view->group.high;
}

/* Gets each key's newest version. It is `lost` if a damaged run page held a newer one still. */
typedef int (*change_visitor)(void *context, const struct pending_change *change, bool lost);

/* Visits the stored keys with from <= key < to in order, those that are deleted too. */
int view_merge(const struct view *view, struct slice from, struct slice to, change_visitor visit,
               void *context);
/* As store_scan(), within the group. The bounds are stored keys; the visitor gets users' keys. */
int view_scan(const struct view *view, struct slice from, struct slice to, store_visitor visit,
              void *context);

#endif
