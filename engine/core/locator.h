/*
 * What readers see: the locator leads from a key to its pending change, or else to its page.
 *
 * It borrows the journal's tables of changes and the committer's catalog. Their owners change them
 * only through the locator, whose lock is the only one that readers take. That lock is never held
 * across I/O.
 */
#ifndef ENGINE_CORE_LOCATOR_H
#define ENGINE_CORE_LOCATOR_H

#include <errno.h>

#include "engine/base/mutex.h"
#include "engine/core/view.h"
#include "engine/disk/catalog.h"

struct LOCKABLE locator;

int locator_create(const struct image *image, struct locator **out);
void locator_destroy(struct locator *locator);

/* ---- For the owners ---- */

void locator_set_catalog(struct locator *locator, const struct catalog *catalog);
/* `frozen` may be NULL. */
void locator_set_changes(struct locator *locator, struct pending *active, struct pending *frozen);
/* Keep readers out while the catalog's header, patches or stranded pages change. */
void locator_lock(struct locator *locator) ACQUIRES(locator);
void locator_unlock(struct locator *locator) RELEASES(locator);

/* ---- For readers, who are pinned from before the call until they have read the pages ---- */

/* Where a get puts its value. */
struct value_buffer {
    void *bytes;
    size_t capacity;
    size_t *length;
};

/* Sets the length even if the value does not fit, which is -ERANGE. */
static inline int value_buffer_fill(const struct value_buffer *buffer, struct slice value)
{
    *buffer->length = value.length;
    if (value.length > buffer->capacity)
        return -ERANGE;
    slice_copy(buffer->bytes, value);
    return 0;
}

/* The one page on which a key can be. */
struct page_place {
    struct group group;
    uint32_t index;
    uint64_t patch; /* where its newer image lies, or 0 */
    bool doubtful;  /* if the key is not there, a stranded page may hold it */
    /* Unless its offset is 0, this run page comes first. The key is almost certainly on it. */
    struct run_page run;
};

static inline uint64_t page_place_address(const struct image *image, const struct page_place *place)
{
    if (place->run.offset != 0)
        return place->run.offset;
    return place->patch != 0 ? place->patch : group_page_offset(image, &place->group, place->index);
}

/* The result for a key that is not on its group's page. */
static inline int page_place_absence(const struct page_place *place)
{
    return place->doubtful ? -EIO : -ENOENT;
}

enum {
    LOCATOR_ON_PAGE = 1
};

/*
 * Answers a get from the pending changes, or else sets `place` and returns LOCATOR_ON_PAGE. Only
 * run pages of generations below `before` count.
 */
int locator_find(struct locator *locator, struct slice key, uint32_t integer, uint64_t before,
                 const struct value_buffer *value, struct page_place *place);
/* Views the group of `from`, for a scan up to `to`. view_release() follows. */
void locator_view(struct locator *locator, struct slice from, struct slice to, struct view *view);
/* As stranded_overlaps(). */
bool locator_meets_stranded(struct locator *locator, struct slice from, struct slice to);

typedef int (*group_visitor)(void *context, const struct view *view,
                             const enum page_health *health);

/* Reads every group past any damage, leaving out bad pages. No checkpoint may run meanwhile. */
int locator_each_group(struct locator *locator, struct image *image, struct cache *cache,
                       group_visitor visit, void *context);

/* ---- For statistics ---- */

struct locator_totals {
    struct header_totals header;
    uint64_t stranded_pages;
    uint64_t staged_records;
    uint64_t run_pages;
    uint64_t stage_memory;
};

struct locator_totals locator_totals(struct locator *locator);
/* Gives the group of `key`, and copies the next group's fence to `fence`. */
struct slice locator_group(struct locator *locator, struct slice key, struct group *group,
                           uint8_t fence[FORMAT_KEY_MAX]);

#endif
