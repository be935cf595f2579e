#include "engine/maintain/remap.h"

#include <stdlib.h>

#include "engine/store/maintenance.h"

struct remap {
    struct store *store;
    struct core *core;
    struct extents *free;
    store_blob_lister list;
    void *context;
    struct extent window;
    uint8_t *used; /* a bit for each unit of the window */
    struct store_blob blobs[STORE_RECORD_BLOBS_MAX];
};

static void mark(struct remap *self, struct extent extent)
{
    const uint64_t end = min_u64(extent_end(extent), extent_end(self->window));
    for (uint64_t at = max_u64(extent.offset, self->window.offset); at < end; at += FORMAT_UNIT) {
        const uint64_t unit = (at - self->window.offset) / FORMAT_UNIT;
        self->used[unit / 8] |= (uint8_t)(1 << unit % 8);
    }
}

static void mark_blobs(struct remap *self, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (blob_is_valid(&self->blobs[i]))
            mark(self, blob_extent(&self->blobs[i]));
}

static int mark_record(void *context, struct slice key, struct slice value)
{
    struct remap *self = context;
    mark_blobs(self, self->list(self->context, key, value, self->blobs));
    return 0;
}

static int mark_group(void *context, const struct view *view, const enum page_health *health)
{
    struct remap *self = context;
    const struct image *image = &self->core->image;
    for (uint32_t i = 0; i < view->group.group.pages; i++)
        if (health[i] != PAGE_BAD)
            mark(self, (struct extent){group_page_offset(image, &view->group.group, i),
                                       image->page_size});
    for (uint32_t i = 0; i < view->runs.count; i++)
        if (view->runs.runs[i].page != NULL)
            mark(self, (struct extent){view->runs.runs[i].offset, image->page_size});
    return self->list != NULL ? view_scan(view, view->group.low, slice_empty(), mark_record, self)
                              : 0;
}

static int free_the_rest(struct remap *self)
{
    const uint64_t units = self->window.length / FORMAT_UNIT;
    int error = 0;
    for (uint64_t unit = 0, start = 0; error == 0 && unit <= units; unit++) {
        if (unit < units && (self->used[unit / 8] >> unit % 8 & 1) == 0)
            continue;
        error = extents_add(self->free, (struct extent){self->window.offset + start * FORMAT_UNIT,
                                                        (unit - start) * FORMAT_UNIT});
        start = unit + 1;
    }
    return error;
}

static int remap_window(struct remap *self)
{
    self->used = calloc((size_t)divide_up(self->window.length / FORMAT_UNIT, 8), 1);
    if (self->used == NULL)
        return -ENOMEM;
    for (uint32_t twin = 0; twin < 2; twin++)
        mark(self, (struct extent){superblock_offset(twin), FORMAT_SUPERBLOCK_SPAN});
    mark_blobs(self, store_register_blobs(self->store, self->blobs));
    int error = locator_each_group(self->core->locator, &self->core->image, self->core->cache,
                                   mark_group, self);
    if (error == 0)
        error = free_the_rest(self);
    free(self->used);
    return error;
}

int remap_free_space(struct store *store, struct core *core, uint64_t window,
                     store_blob_lister list, void *context)
{
    struct remap self = {.store = store,
                         .core = core,
                         .free = &committer_catalog(core->committer)->free,
                         .list = list,
                         .context = context};
    const uint64_t size = io_size(&core->image.io) / FORMAT_UNIT * FORMAT_UNIT;
    extents_clear(self.free);
    int error = extents_add(self.free, (struct extent){size, FORMAT_END - size});
    for (uint64_t offset = 0; error == 0 && offset < size; offset += window) {
        self.window = (struct extent){offset, min_u64(window, size - offset)};
        error = remap_window(&self);
    }
    return error;
}
