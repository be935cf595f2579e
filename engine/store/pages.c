#include "engine/store/pages.h"

#include <stdlib.h>

#include "engine/base/cancellation.h"
#include "engine/device/read_many.h"
#include "engine/group/page.h"
#include "engine/store/state.h"

/* Neighbours both in the caller's array and in a group. */
struct page_run {
    struct group group;
    size_t first;
    uint32_t count;
};

struct page_reading {
    struct store *store;
    struct store_page *pages;
    bool keep;
    store_page_visitor visit;
    void *context;
    struct page_run *runs; /* those that must be read, each with its range */
    struct io_range *ranges;
    size_t run_count;
};

static bool nothing_is_pending_or_stranded(struct store *store)
{
    struct view view;
    locator_view(store->core.locator, slice_empty(), slice_empty(), &view);
    bool all = locator_totals(store->core.locator).stranded_pages == 0;
    for (uint32_t i = 0; i < 2; i++)
        all = all && pending_seek(view.tables[i], view.visible[i], slice_empty()).node == NULL;
    view_release(&view);
    return all;
}

bool store_pages_hold_all(struct store *store)
{
    return nothing_is_pending_or_stranded(store) &&
           locator_totals(store->core.locator).staged_records == 0;
}

int store_each_group(struct store *store, store_group_visitor visit, void *context)
{
    uint8_t fences[2][FORMAT_KEY_MAX];
    struct slice low = slice_empty();
    for (uint32_t turn = 0;; turn ^= 1) {
        struct group group;
        const struct slice high = locator_group(store->core.locator, low, &group, fences[turn]);
        const int result = visit(context, low, high, group.pages);
        if (result != 0 || high.length == 0)
            return result;
        low = high;
    }
}

static void visit_page(const struct page_reading *self, size_t position, const uint8_t *page)
{
    const uint32_t count = page_count(page);
    for (uint32_t slot = 0; slot < count; slot++) {
        const struct page_record record = page_record(page, slot);
        self->visit(self->context, position, record.key, record.value);
    }
}

static struct cache_key cache_key_of(const struct page_reading *self, const struct group *group,
                                     size_t position)
{
    return (struct cache_key){
        group_page_offset(&self->store->core.image, group, self->pages[position].index),
        group->stamp};
}

static void keep_page(const struct page_reading *self, struct cache_key key, const uint8_t *page)
{
    const struct image *image = &self->store->core.image;
    struct cached_page *copy =
        cache_new_page(self->store->core.cache, key, image->io.device->ops->remote);
    if (copy == NULL)
        return;
    memcpy(cached_page_bytes(copy), page, image->page_size);
    cache_insert(self->store->core.cache, copy);
    cached_page_release(copy);
}

static void receive_run(void *context, size_t index, int error, const uint8_t *bytes)
{
    const struct page_reading *self = context;
    const struct page_run *run = &self->runs[index];
    struct image *image = &self->store->core.image;
    for (uint32_t i = 0; i < run->count; i++) {
        struct store_page *wanted = &self->pages[run->first + i];
        const uint8_t *page = error < 0 ? NULL : bytes + (size_t)i * image->page_size;
        wanted->error =
            error < 0 ? error : group_check_page(image, &run->group, wanted->index, 0, page);
        if (wanted->error == -EIO)
            self->store->core.counters.damage_met++;
        if (wanted->error < 0)
            continue;
        visit_page(self, run->first + i, page);
        if (self->keep)
            keep_page(self, cache_key_of(self, &run->group, run->first + i), page);
    }
}

/* Serves a page from the cache, or adds it to what must be read. */
static void plan_page(struct page_reading *self, const struct group *group, size_t position)
{
    const uint32_t page_size = self->store->core.image.page_size;
    const struct cache_key key = cache_key_of(self, group, position);
    struct cached_page *cached = cache_find(self->store->core.cache, key);
    if (cached != NULL) {
        visit_page(self, position, cached_page_bytes(cached));
        cached_page_release(cached);
        return;
    }
    if (self->run_count > 0) {
        struct page_run *run = &self->runs[self->run_count - 1];
        struct io_range *range = &self->ranges[self->run_count - 1];
        if (run->group.offset == group->offset && run->first + run->count == position &&
            range->offset + range->length == key.address) {
            run->count++;
            range->length += page_size;
            return;
        }
    }
    self->runs[self->run_count] = (struct page_run){*group, position, 1};
    self->ranges[self->run_count++] = (struct io_range){key.address, page_size};
}

struct group_scan {
    const struct page_reading *reading;
    struct page_run run;
};

static int sort_record(void *context, struct slice key, struct slice value)
{
    const struct group_scan *scan = context;
    const struct page_reading *self = scan->reading;
    const struct image *image = &self->store->core.image;
    const uint32_t index =
        group_page_of(image, &scan->run.group, hasher_key(&image->hasher, key).integer);
    for (size_t i = scan->run.first; i < scan->run.first + scan->run.count; i++)
        if (self->pages[i].index == index)
            self->visit(self->context, i, key, value);
    return 0;
}

static bool lies_at_home(const struct group_view *view, const struct store_page *pages,
                         uint32_t count)
{
    for (uint32_t i = 0; i < count; i++)
        if (pages[i].index >= view->group.pages || view->images[pages[i].index] != 0)
            return false;
    return true;
}

/* Plans the reads of some pages of one group, or scans the group where they would not tell all. */
static int plan_group(struct page_reading *self, size_t first, uint32_t count, bool may_read_pages)
{
    struct view view;
    int error = 0;
    locator_view(self->store->core.locator, self->pages[first].fence, slice_empty(), &view);
    const bool has_staged = view.runs.count > 0;
    view_release(&view);
    const struct group_view *group = &view.group;
    const bool direct =
        may_read_pages && !has_staged && lies_at_home(group, &self->pages[first], count);
    if (!direct)
        error = store_scan(self->store, group->low, group->high, sort_record,
                           &(struct group_scan){self, {group->group, first, count}});
    for (size_t i = first; i < first + count; i++) {
        self->pages[i].error = error;
        if (direct)
            plan_page(self, &group->group, i);
    }
    return error == -ENOMEM || error == -EINTR ? error : 0;
}

int store_read_pages(struct store *store, struct store_page *pages, size_t count, bool keep,
                     store_page_visitor visit, void *context)
{
    if (count == 0)
        return 0;
    struct page_reading self = {.store = store,
                                .pages = pages,
                                .keep = keep,
                                .visit = visit,
                                .context = context,
                                .runs = reallocarray(NULL, count, sizeof *self.runs),
                                .ranges = reallocarray(NULL, count, sizeof *self.ranges)};
    int error = self.runs != NULL && self.ranges != NULL ? cancellation_check() : -ENOMEM;
    const uint32_t pin = store_pin(store);
    const bool may_read_pages = nothing_is_pending_or_stranded(store);
    for (size_t first = 0, end; error == 0 && first < count; first = end) {
        for (end = first + 1; end < count && slice_equal(pages[end].fence, pages[first].fence);)
            end++;
        error = plan_group(&self, first, (uint32_t)(end - first), may_read_pages);
    }
    if (error == 0 && self.run_count > 0)
        error =
            io_read_many(&store->core.image.io, self.ranges, self.run_count, receive_run, &self);
    store_unpin(store, pin);
    free(self.runs);
    free(self.ranges);
    return error;
}
