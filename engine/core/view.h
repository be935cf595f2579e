/* One group's records and the pending changes to them, as they were at one moment. */
#ifndef ENGINE_CORE_VIEW_H
#define ENGINE_CORE_VIEW_H

#include "engine/core/pending.h"

struct view {
    struct group_view group;
    const struct bucket_map *bucket_map;
    struct pending *tables[2]; /* the newer first */
    uint64_t visible[2];
    const uint8_t *pages[FORMAT_GROUP_MAX]; /* the caller's to set; NULL leaves one out */
};

void view_release(struct view *view);
/* Where a scan up to `to` ends within this group. */
static inline struct slice view_limit(const struct view *view, struct slice to)
{
    return to.length > 0 && slice_below(to, view->group.high) ? to : view->group.high;
}

/* As store_scan(), within the group. The bounds are stored keys; the visitor gets users' keys. */
int view_scan(const struct view *view, struct slice from, struct slice to, store_visitor visit,
              void *context);

#endif
