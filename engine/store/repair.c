/*
 * Until its first commit a repair writes only to space that neither the damaged image's state nor
 * its catalog or log needs, so the next attempt finds what this one found.
 */
#include "engine/store/repair.h"

#include <inttypes.h>
#include <stdlib.h>

#include "engine/commit/commit.h"
#include "engine/commit/recovery.h"
#include "engine/commit/update.h"
#include "engine/store/life.h"
#include "engine/store/remap.h"
#include "engine/store/room.h"
#include "engine/store/view.h"

struct repair {
    struct store *store;
    struct writer damaged; /* the fences of groups to rebuild, as strings */
    struct writer rescued; /* a batch */
};

/* The change goes into no log: until the checkpoint, the page still has the record. */
static int rescue(struct repair *self, struct page_record record)
{
    struct store *store = self->store;
    struct pending_change change;
    if (pending_find(store->active, record.key, &change))
        return 0;
    /* A copy that lookups find is the better one. */
    uint8_t value[STORE_RECORD_MAX];
    size_t length = 0;
    const int error =
        store_get(store, grid_strip(&store->image.grid, record.key), value, sizeof value, &length);
    if (error == -ENOMEM)
        return error;
    self->rescued.length = 0;
    operation_encode(
        &self->rescued,
        &(struct operation){.code = BATCH_PUT,
                            .key = record.key,
                            .value = error == 0 ? slice_of(value, length) : record.value});
    if (self->rescued.failed ||
        pending_prepare(store->active, self->rescued.length, &(struct tally){.changes = 1}) < 0)
        return -ENOMEM;
    store_publish(store, 0, writer_slice(&self->rescued));
    return 0;
}

static int rescue_stranded_page(struct repair *self, const struct stranded_page *stranded,
                                uint8_t *page)
{
    struct image *image = &self->store->image;
    int error = -EIO;
    if (stranded->patch != 0)
        error = group_read_page(image, &stranded->group, stranded->index, stranded->patch, page);
    /* As for any damaged patch, the page at home is the best guess. */
    if (error == -EIO)
        error = group_read_page(image, &stranded->group, stranded->index, 0, page);
    if (error == -EIO)
        return 0;
    for (uint32_t slot = 0; error == 0 && slot < page_count(page); slot++)
        if (!stranded_page_was_deleted_from(stranded, image, page_record(page, slot).key))
            error = rescue(self, page_record(page, slot));
    return error;
}

/* A stranded page may be readable by now. The newest goes first, since a key's first rescue wins.
 */
static int rescue_stranded(struct repair *self)
{
    const struct stranded *stranded = &self->store->catalog.stranded;
    uint8_t *page = malloc(self->store->image.page_size);
    int error = page != NULL ? 0 : -ENOMEM;
    for (size_t i = stranded->count; error == 0 && i-- > 0;)
        error = rescue_stranded_page(self, &stranded->pages[i], page);
    free(page);
    return error;
}

static int examine_group(void *context, const struct view *view, const enum page_health *health)
{
    struct repair *self = context;
    struct group group = view->group.group;
    bool good = true;
    int error = 0;
    group.bytes = 0;
    for (uint32_t i = 0; i < group.pages; i++) {
        const uint8_t *page = view->pages[i];
        good = good && health[i] == PAGE_GOOD;
        if (health[i] == PAGE_GOOD) {
            group.bytes += page_bytes(page);
            self->store->records += page_count(page);
        }
        for (uint32_t slot = 0;
             error == 0 && health[i] == PAGE_MISPLACED && slot < page_count(page); slot++)
            error = rescue(self, page_record(page, slot));
    }
    self->store->record_bytes += group.bytes;
    if (!good)
        writer_string(&self->damaged, view->group.low);
    if (error == 0)
        error = self->damaged.failed
                    ? -ENOMEM
                    : header_set(self->store->catalog.header, view->group.low, &group);
    return error;
}

static int exclude_list(struct space *space, struct extent_list *list)
{
    int error = 0;
    for (; error == 0 && list->count > 0; list->count--)
        error = space_exclude(space, list->items[list->count - 1]);
    return error;
}

/* Replay reads the blobs of the last batches, even those that a later batch freed. */
static int exclude_claimed_blobs(struct store *store)
{
    int error = 0;
    for (const struct pending_batch *batch = pending_blob_batches(store->active); batch != NULL;
         batch = batch->next) {
        struct reader reader = reader_of(batch->operations);
        for (struct operation operation; error == 0 && batch->sequence >= store->log.flushed &&
                                         operation_next(&reader, &operation);)
            if (operation.code == BATCH_CLAIM)
                error = space_exclude(&store->space, blob_extent(&operation.blob));
    }
    return error;
}

static int drop_stranded(struct store *store)
{
    struct stranded *stranded = &store->catalog.stranded;
    int error = 0;
    for (size_t i = 0; error == 0 && i < stranded->count; i++) {
        const struct stranded_page *page = &stranded->pages[i];
        error = space_exclude(&store->space, stranded_page_extent(page, &store->image));
        if (error == 0 && page->patch != 0)
            error = space_exclude(&store->space, stranded_patch_extent(page, &store->image));
    }
    stranded_clear(stranded);
    return error;
}

/* The old catalog and log may overlap anything, so their space comes back only at the next open. */
static int start_new_catalog(struct store *store)
{
    struct superblock *super = &store->super;
    struct space *space = &store->space;
    int error = space_load(space, &store->catalog.free, super->page_size, super->size_limit);
    if (error == 0)
        error = extent_list_push(&store->old_chunks, store->log.end.chunk);
    if (error == 0 && !store->damage.catalog)
        error = space_exclude(space, (struct extent){super->deltas.offset, super->delta_capacity});
    if (error == 0)
        error = exclude_list(space, &store->catalog.pieces);
    if (error == 0)
        error = exclude_list(space, &store->old_chunks);
    if (error == 0)
        error = exclude_list(space, &store->landed);
    if (error == 0)
        error = exclude_claimed_blobs(store);
    if (error == 0)
        error = drop_stranded(store);
    store->log.end.chunk = (struct extent){0};
    super->snapshot = super->deltas = (struct pointer){0};
    super->delta_capacity = 0;
    /* The new map has the log's claims and frees in it. */
    super->settled = store->log.end.sequence;
    super->generation += GENERATION_GAP;
    room_measure(store);
    return error < 0 ? error : space_start(space);
}

static int rebuild_damaged(struct repair *self)
{
    struct catalog *catalog = &self->store->catalog;
    struct update update;
    int error = update_init(&update, self->store);
    update.repair = true;
    for (struct reader fences = reader_of(writer_slice(&self->damaged));
         error == 0 && reader_more(&fences);) {
        struct header_entry entry;
        header_find(catalog->header, reader_string(&fences), &entry);
        catalog_view(catalog, &entry, &update.view);
        error = update_group(&update);
    }
    update_destroy(&update);
    return error;
}

/* A truncated image is not made as long again as it was, but it does need room for the twin. */
static int restore_superblocks(struct store *store)
{
    struct io *io = &store->image.io;
    struct device *device = io->device;
    int error = 0;
    if (io_size(io) < FORMAT_IMAGE_MIN)
        error =
            device->ops->resize != NULL ? device->ops->resize(device, FORMAT_IMAGE_MIN) : -ENOSPC;
    if (error == 0)
        error = io_flush(io);
    return error < 0 ? error : superblock_write(io, &store->super);
}

static int mend(struct repair *self, store_blob_lister list, void *context)
{
    struct store *store = self->store;
    /* The map's bitmap gets half the memory that pending changes may have. */
    const uint64_t window = max_u64(store->options.pending_bytes / 2, 1) * 8 * FORMAT_UNIT;
    uint32_t *features = &store->super.features.read_only;
    *features |= store->options.repairing ? FEATURE_REPAIRING : 0;
    int error = restore_superblocks(store);
    if (error == 0)
        error = commit_land_patches(store);
    /* Opening has dropped the damaged ones, so these went bad only now. */
    if (error == 0 && store->damaged_patches > 0)
        error = -EIO;
    store->records = store->record_bytes = 0;
    if (error == 0)
        error = view_each_group(store, examine_group, self);
    if (error == 0)
        error = rescue_stranded(self);
    if (error == 0)
        error = remap_free_space(store, window, list, context);
    if (error == 0)
        error = start_new_catalog(store);
    if (error == 0)
        error = rebuild_damaged(self);
    if (!store->options.repairing)
        *features &= ~(uint32_t)FEATURE_REPAIRING;
    if (error < 0)
        report(&store->image.io.reporter, "cannot repair: %s", error_text(error));
    return error;
}

int store_repair(struct device *device, const struct store_options *options, store_blob_lister list,
                 void *context)
{
    struct store_options own = *options;
    own.read_only = false;
    own.salvage = own.foreground = true;
    own.buffer_pages = 0;
    struct repair self = {0};
    int error = store_allocate(device, &own, &self.store);
    if (error == 0)
        error = store_read_image(self.store);
    if (error == 0)
        error = mend(&self, list, context);
    writer_release(&self.damaged);
    writer_release(&self.rescued);
    if (error == 0)
        return store_close(self.store);
    store_abandon(self.store);
    return error;
}
