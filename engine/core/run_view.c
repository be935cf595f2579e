#include "engine/core/run_view.h"

#include <errno.h>
#include <inttypes.h>

#include "engine/disk/run_page.h"

void run_view_take(struct run_view *view, const struct image *image, const struct stage *stage,
                   const struct group_view *group, struct slice from, struct slice to)
{
    const struct staged *staged = stage_find(stage, group->group.offset);
    view->image = image;
    view->count = view->damaged = 0;
    if (staged == NULL)
        return;
    const uint32_t first = stage_position(group->low, group->high, from);
    const uint32_t last =
        to.length > 0 ? stage_position(group->low, group->high, to) : FORMAT_STAGED_POSITIONS;
    uint32_t hashes = 0;
    for (const uint64_t *entry = staged->entries; entry < staged->entries + staged->count;
         entry++) {
        const uint32_t number = staged_page(*entry);
        if (staged_position(*entry) < first || staged_position(*entry) > last)
            continue;
        if (view->count == 0 || view->runs[view->count - 1].number != number)
            view->runs[view->count++] =
                (struct viewed_run){.offset = stage->pages[number].offset,
                                    .generation = stage->pages[number].generation,
                                    .number = number};
        view->hashes[hashes++] = staged_hash(*entry);
        view->runs[view->count - 1].hashes_end = hashes;
    }
}

static int try_to_load(struct viewed_run *run, struct image *image, struct cache *cache)
{
    const struct cache_key key =
        run_page_key(&(struct run_page){.offset = run->offset, .generation = run->generation});
    run->page = cache_find(cache, key);
    if (run->page != NULL)
        return 0;
    /* The neighbouring groups will want it too. */
    struct cached_page *page = cache_new_page(cache, key, true);
    const int error =
        page != NULL ? run_page_read(image, run->offset, run->generation, cached_page_bytes(page))
                     : -ENOMEM;
    if (error < 0) {
        cached_page_release(page);
        return error;
    }
    cache_insert(cache, page);
    run->page = page;
    return 0;
}

/* As with a group's pages, a failure counts only if it comes again on a device that works. */
int run_view_load(struct run_view *view, struct image *image, struct cache *cache, bool quiet)
{
    view->damaged = 0;
    for (struct viewed_run *run = view->runs; run < view->runs + view->count; run++) {
        int error = run->page != NULL ? 0 : try_to_load(run, image, cache);
        if (error == -EIO && (image->io.device->ops->remote || !image_responds(image)))
            return error;
        if (error == -EIO || error == -EBADMSG)
            error = try_to_load(run, image, cache);
        if (error < 0 && error != -EIO && error != -EBADMSG)
            return error;
        view->damaged += error < 0;
        if (error < 0 && !quiet)
            report_damaged_page(image, run->offset);
    }
    return 0;
}

void run_view_release(struct run_view *view)
{
    while (view->count > 0)
        cached_page_release(view->runs[--view->count].page);
    view->damaged = 0;
}

bool run_view_lost(const struct run_view *view, uint32_t first, struct slice key)
{
    if (view->damaged == 0)
        return false;
    const uint32_t hash = stage_hash(view->image, key);
    for (uint32_t i = first; i < view->count; i++)
        for (uint32_t at = i > 0 ? view->runs[i - 1].hashes_end : 0;
             view->runs[i].page == NULL && at < view->runs[i].hashes_end; at++)
            if (view->hashes[at] == hash)
                return true;
    return false;
}
