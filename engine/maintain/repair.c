/*
 * Until its first commit a repair writes only to space that neither the damaged image's state nor
 * its catalog or log needs, so the next attempt finds what this one found.
 */
#include "engine/maintain/repair.h"

#include <inttypes.h>
#include <stdlib.h>

#include "engine/checkpoint/recovery.h"
#include "engine/checkpoint/update.h"
#include "engine/disk/run_page.h"
#include "engine/maintain/remap.h"
#include "engine/store/maintenance.h"

struct repair {
    struct store *store;
    struct core *core;
    struct catalog *catalog;
    struct record_totals totals;
    struct writer damaged; /* the fences of groups to rebuild, as strings */
    struct writer rescued; /* a batch */
};

/* The change goes into no log: until the checkpoint, the page still has the record. */
static int rescue(struct repair *self, struct page_record record)
{
    struct core *core = self->core;
    struct pending_change change;
    if (pending_find(journal_active(core->journal), record.key, &change))
        return 0;
    /* A copy that lookups find is the better one. */
    uint8_t value[STORE_RECORD_MAX];
    size_t length = 0;
    const int error = store_get(self->store, bucket_map_strip(&core->image.bucket_map, record.key),
                                value, sizeof value, &length);
    if (error == -ENOMEM)
        return error;
    self->rescued.length = 0;
    operation_encode(
        &self->rescued,
        &(struct operation){.code = BATCH_PUT,
                            .key = record.key,
                            .value = error == 0 ? slice_of(value, length) : record.value});
    return self->rescued.failed
               ? -ENOMEM
               : journal_add_unlogged(core->journal, 0, writer_slice(&self->rescued),
                                      &(struct operation_totals){.changes = 1});
}

static int rescue_stranded_page(struct repair *self, const struct stranded_page *stranded,
                                uint8_t *page)
{
    struct image *image = &self->core->image;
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

/* Older versions of its keys have been dropped, so its deletions have been made already. */
static int rescue_stranded_run(struct repair *self, const struct stranded_page *stranded,
                               uint8_t *page)
{
    struct image *image = &self->core->image;
    const struct run_page *run = &self->catalog->stage.pages[stranded->index];
    int error = run_page_read(image, run->offset, run->generation, page);
    if (error == -EIO || error == -EBADMSG)
        return 0;
    for (uint32_t slot = 0; error == 0 && slot < page_count(page); slot++) {
        const struct page_record record = page_record(page, slot);
        if (!run_record_is_deletion(&record) && stranded_page_may_hold(stranded, image, record.key))
            error = rescue(self, record);
    }
    return error;
}

/* A stranded page may be readable by now. The newest goes first, since a key's first rescue wins.
 */
static int rescue_stranded(struct repair *self)
{
    const struct stranded *stranded = &self->catalog->stranded;
    uint8_t *page = malloc(self->core->image.page_size);
    int error = page != NULL ? 0 : -ENOMEM;
    for (size_t i = stranded->count; error == 0 && i-- > 0;)
        error = (stranded->pages[i].run_hashes.length > 0
                     ? rescue_stranded_run
                     : rescue_stranded_page)(self, &stranded->pages[i], page);
    free(page);
    return error;
}

static int examine_group(void *context, const struct view *view, const enum page_health *health)
{
    struct repair *self = context;
    struct group group = view->group.group;
    bool good = view->runs.damaged == 0;
    int error = 0;
    group.bytes = 0;
    for (uint32_t i = 0; i < group.pages; i++) {
        const uint8_t *page = view->pages[i];
        good = good && health[i] == PAGE_GOOD;
        if (health[i] == PAGE_GOOD) {
            group.bytes += page_bytes(page);
            self->totals.records += page_count(page);
        }
        for (uint32_t slot = 0;
             error == 0 && health[i] == PAGE_MISPLACED && slot < page_count(page); slot++)
            error = rescue(self, page_record(page, slot));
    }
    self->totals.bytes += group.bytes;
    if (!good)
        writer_string(&self->damaged, view->group.low);
    if (error == 0)
        error = self->damaged.failed ? -ENOMEM
                                     : header_set(self->catalog->header, view->group.low, &group);
    return error;
}

/* Replay reads the blobs of the last batches, even those that a later batch freed. */
static int exclude_claimed_blobs(struct core *core)
{
    const uint64_t flushed = journal_log(core->journal).flushed;
    int error = 0;
    for (const struct pending_batch *batch = pending_blob_batches(journal_active(core->journal));
         batch != NULL; batch = batch->next) {
        struct reader reader = reader_of(batch->operations);
        for (struct operation operation;
             error == 0 && batch->sequence >= flushed && operation_next(&reader, &operation);)
            if (operation.code == BATCH_CLAIM)
                error = space_exclude(&core->space, blob_extent(&operation.blob));
    }
    return error;
}

static int drop_stranded(struct core *core, struct catalog *catalog)
{
    struct stranded *stranded = &catalog->stranded;
    int error = 0;
    for (size_t i = 0; error == 0 && i < stranded->count; i++) {
        const struct stranded_page *page = &stranded->pages[i];
        error = space_exclude(&core->space, stranded_page_extent(page, &core->image));
        if (page->run_hashes.length > 0)
            stage_release_page(&catalog->stage, page->index);
        if (error == 0 && page->patch != 0)
            error = space_exclude(&core->space, stranded_patch_extent(page, &core->image));
    }
    stranded_clear(stranded);
    return error;
}

/* The old catalog and log may overlap anything, so their space comes back only at the next open. */
static int exclude_old_metadata(struct repair *self, const struct superblock *super)
{
    struct core *core = self->core;
    struct space *space = &core->space;
    struct log log = journal_log(core->journal);
    int error = space_exclude(space, log.end.chunk);
    if (error == 0)
        error = space_exclude_all(space, journal_old_chunks(core->journal));
    if (error == 0 && !store_opening(self->store)->damage.catalog)
        error = space_exclude(space, (struct extent){super->deltas.offset, super->delta_capacity});
    if (error == 0)
        error = space_exclude_all(space, &self->catalog->pieces);
    self->catalog->pieces.count = 0;
    log.end.chunk = (struct extent){0};
    journal_set_log(core->journal, &log, &(struct extent_list){0});
    return error;
}

static int start_new_catalog(struct repair *self) REQUIRES(self->core->committer)
{
    struct core *core = self->core;
    struct superblock *super = committer_superblock(self->core->committer);
    int error = space_load(&core->space, &self->catalog->free, super->page_size, super->size_limit);
    if (error == 0)
        error = exclude_old_metadata(self, super);
    if (error == 0)
        error = committer_exclude_patches(self->core->committer);
    if (error == 0)
        error = exclude_claimed_blobs(core);
    if (error == 0)
        error = drop_stranded(core, self->catalog);
    super->snapshot = super->deltas = (struct pointer){0};
    super->delta_capacity = 0;
    /* The new map has the log's claims and frees in it. */
    super->cataloged = journal_log(core->journal).end.sequence;
    super->generation += GENERATION_GAP;
    reserve_measure(&core->reserve, self->catalog);
    return error < 0 ? error : space_start(&core->space);
}

static int rebuild_damaged(struct repair *self)
{
    struct update update;
    int error = update_init(&update, self->core);
    update_assert_locked(&update);
    update.repair = true;
    for (struct reader fences = reader_of(writer_slice(&self->damaged));
         error == 0 && reader_more(&fences);) {
        update_choose(&update, reader_string(&fences));
        error = update_group(&update);
    }
    update_destroy(&update);
    return error;
}

/* A truncated image is not made as long again as it was, but it does need room for the twin. */
static int restore_superblocks(struct repair *self) REQUIRES(self->core->committer)
{
    struct device *device = self->core->image.io.device;
    int error = 0;
    if (device->ops->size(device) < FORMAT_IMAGE_MIN)
        error =
            device->ops->resize != NULL ? device->ops->resize(device, FORMAT_IMAGE_MIN) : -ENOSPC;
    if (error == 0)
        error = commit_resume(self->core->committer);
    /* Opening has dropped the damaged patches, so any that are left went bad only now. */
    return error == 0 && self->catalog->patch_count > 0 ? -EIO : error;
}

static int mend(struct repair *self, bool keep_mark, store_blob_lister list, void *context)
{
    struct core *core = self->core;
    /* The map's bitmap gets half the memory that pending changes may have. */
    const uint64_t window = max_u64(core->options.pending_bytes / 2, 1) * 8 * FORMAT_UNIT;
    committer_lock(self->core->committer);
    self->catalog = committer_catalog(self->core->committer);
    uint32_t *features = &committer_superblock(self->core->committer)->features.read_only;
    *features |= keep_mark ? FEATURE_REPAIRING : 0;
    int error = restore_superblocks(self);
    if (error == 0)
        error = locator_each_group(core->locator, &core->image, core->cache, examine_group, self);
    committer_set_totals(self->core->committer, self->totals);
    if (error == 0)
        error = rescue_stranded(self);
    if (error == 0)
        error = remap_free_space(self->store, self->core, window, list, context);
    if (error == 0)
        error = start_new_catalog(self);
    if (error == 0)
        error = rebuild_damaged(self);
    if (!keep_mark)
        *features &= ~(uint32_t)FEATURE_REPAIRING;
    committer_unlock(self->core->committer);
    if (error < 0)
        report(&core->image.io.reporter, "cannot repair: %s", error_text(error));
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
    if (error == 0) {
        self.core = store_core(self.store);
        error = mend(&self, options->repairing, list, context);
    }
    writer_release(&self.damaged);
    writer_release(&self.rescued);
    if (error == 0)
        return store_close(self.store);
    store_abandon(self.store);
    return error;
}
