#include "engine/core/locator.h"

#include <stdlib.h>

struct locator {
    const struct image *image;
    struct shared_mutex lock;
    const struct catalog *catalog GUARDED_BY(lock) POINTEE_GUARDED_BY(lock);
    struct pending *active GUARDED_BY(lock);
    struct pending *frozen GUARDED_BY(lock);
};

int locator_create(const struct image *image, struct locator **out)
{
    *out = malloc(sizeof **out);
    if (*out == NULL)
        return -ENOMEM;
    **out = (struct locator){.image = image, .lock = SHARED_MUTEX_INITIALIZER};
    return 0;
}

void locator_destroy(struct locator *locator)
{
    if (locator != NULL)
        shared_mutex_destroy(&locator->lock);
    free(locator);
}

void locator_set_catalog(struct locator *locator, const struct catalog *catalog)
{
    shared_mutex_write(&locator->lock);
    locator->catalog = catalog;
    shared_mutex_unlock(&locator->lock);
}

void locator_set_changes(struct locator *locator, struct pending *active, struct pending *frozen)
{
    ASSERT(active != NULL);
    shared_mutex_write(&locator->lock);
    locator->active = active;
    locator->frozen = frozen;
    shared_mutex_unlock(&locator->lock);
}

void locator_lock(struct locator *locator) LOCK_PRIMITIVE
{
    shared_mutex_write(&locator->lock);
}

void locator_unlock(struct locator *locator) LOCK_PRIMITIVE
{
    shared_mutex_unlock(&locator->lock);
}

int locator_find(struct locator *locator, struct slice key, uint32_t integer, uint64_t before,
                 const struct value_buffer *value, struct page_place *place)
{
    const struct image *image = locator->image;
    struct pending_change change;
    int result = LOCATOR_ON_PAGE;
    shared_mutex_read(&locator->lock);
    if (pending_find(locator->active, key, &change) ||
        pending_find(locator->frozen, key, &change)) {
        result = change.deleted ? -ENOENT : value_buffer_fill(value, change.value);
    } else {
        struct header_entry entry;
        header_find(locator->catalog->header, key, &entry);
        place->group = entry.group;
        place->index = group_page_of(image, &entry.group, integer);
        place->patch = catalog_patch_of(locator->catalog,
                                        group_page_offset(image, &entry.group, place->index));
        place->doubtful = stranded_may_hold(&locator->catalog->stranded, image, key);
        const struct stage *stage = &locator->catalog->stage;
        const struct staged *staged = stage_find(stage, entry.group.offset);
        const struct run_page *run =
            staged != NULL ? stage_locate(stage, staged, stage_hash(image, key), before) : NULL;
        place->run = run != NULL ? *run : (struct run_page){0};
    }
    shared_mutex_unlock(&locator->lock);
    return result;
}

void locator_view(struct locator *locator, struct slice from, struct slice to, struct view *view)
{
    struct header_entry entry;
    shared_mutex_read(&locator->lock);
    header_find(locator->catalog->header, from, &entry);
    catalog_view(locator->catalog, &entry, &view->group);
    run_view_take(&view->runs, locator->image, &locator->catalog->stage, &view->group, from,
                  view_limit(view, to));
    view->bucket_map = &locator->image->bucket_map;
    view->tables[0] = pending_share(locator->active);
    view->tables[1] = pending_share(locator->frozen);
    for (uint32_t i = 0; i < 2; i++)
        view->visible[i] = pending_visible(view->tables[i]);
    shared_mutex_unlock(&locator->lock);
}

bool locator_meets_stranded(struct locator *locator, struct slice from, struct slice to)
{
    shared_mutex_read(&locator->lock);
    const bool meets = stranded_overlaps(&locator->catalog->stranded, from, to);
    shared_mutex_unlock(&locator->lock);
    return meets;
}

int locator_each_group(struct locator *locator, struct image *image, struct cache *cache,
                       group_visitor visit, void *context)
{
    uint8_t *pages = malloc((size_t)image_group_max(image) * image->page_size);
    uint8_t fence[FORMAT_KEY_MAX];
    struct slice from = slice_empty();
    int result = pages != NULL ? 0 : -ENOMEM;
    for (bool more = result == 0; more; more = result == 0 && from.length > 0) {
        struct view view;
        enum page_health health[FORMAT_GROUP_MAX];
        locator_view(locator, from, slice_empty(), &view);
        result = group_salvage(image, &view.group, pages, health);
        for (uint32_t i = 0; result == 0 && i < view.group.group.pages; i++)
            view.pages[i] = health[i] != PAGE_BAD ? pages + (size_t)i * image->page_size : NULL;
        if (result == 0)
            result = run_view_load(&view.runs, image, cache, true);
        if (result == 0)
            result = visit(context, &view, health);
        from = slice_copy(fence, view.group.high);
        view_release(&view);
    }
    free(pages);
    return result;
}

struct locator_totals locator_totals(struct locator *locator)
{
    shared_mutex_read(&locator->lock);
    const struct locator_totals totals = {
        header_totals(locator->catalog->header), locator->catalog->stranded.count,
        locator->catalog->stage.records, locator->catalog->stage.live_pages,
        stage_memory(&locator->catalog->stage)};
    shared_mutex_unlock(&locator->lock);
    return totals;
}

struct slice locator_group(struct locator *locator, struct slice key, struct group *group,
                           uint8_t fence[FORMAT_KEY_MAX])
{
    struct header_entry entry;
    shared_mutex_read(&locator->lock);
    header_find(locator->catalog->header, key, &entry);
    *group = entry.group;
    const struct slice next = slice_copy(fence, entry.high);
    shared_mutex_unlock(&locator->lock);
    return next;
}
