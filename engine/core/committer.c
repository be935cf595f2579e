/*
 * The durability invariants. Tests cite them by number.
 *
 * D1  A batch is in the log before it is visible, and before its call returns.
 * D2  A blob is written before the batch that claims it. Recovery reads the blobs of every batch
 *     that is not known to be flushed, and ends the log at the first that did not arrive.
 * D3  A checkpoint flushes the log before it writes a page, so no page holds a change that a power
 *     cut could take from the log.
 * D4  All that a superblock names is flushed before that superblock is written.
 * D5  One twin is flushed before the other is written, so one of them is always whole.
 * D6  Space that either twin names, or the log after it, is not written, with one exception:
 * D7  A page is overwritten only once both twins list its new image, and that image is kept until
 *     the overwrite has been flushed.
 * D8  Replaying a batch over pages that hold it already changes nothing, so a checkpoint may commit
 *     in steps. Claims and frees are not like that; `cataloged` says which have been made.
 * D9  After a failed write or flush of the log or of a checkpoint, nothing more is written.
 * D10 Nothing that is read from the image is written again unchecked, and a page that fails its
 *     check stays as it is until fsck has seen it; see stranded.h.
 */
#include "engine/core/committer.h"

#include <inttypes.h>
#include <stdlib.h>

#include "engine/group/page.h"

enum {
    FIRST_CHUNK_PAGES = 4
};

struct committer {
    struct committer_setup parts;
    struct mutex lock;
    /* These three change under the lock, and are read without it. */
    _Atomic uint64_t records;
    _Atomic uint64_t record_bytes;
    _Atomic uint64_t annex_length;
    struct catalog catalog GUARDED_BY(lock);
    struct superblock super GUARDED_BY(lock);     /* the next commit's */
    struct extent_list to_free GUARDED_BY(lock);  /* usable after the next commit */
    struct extent_list retired GUARDED_BY(lock);  /* likewise, but groups */
    struct extent_list now_home GUARDED_BY(lock); /* patches that the last commit still lists */
    size_t damaged_patches GUARDED_BY(lock);      /* the last commit could not copy these home */
    uint64_t last_freeing GUARDED_BY(lock);       /* super.commit when space was last given up */
};

int committer_create(const struct committer_setup *setup, const struct superblock *super,
                     struct committer **out) UNSHARED
{
    struct committer *committer = *out = malloc(sizeof *committer);
    if (committer == NULL)
        return -ENOMEM;
    *committer = (struct committer){.parts = *setup,
                                    .lock = MUTEX_INITIALIZER,
                                    .records = super->records,
                                    .record_bytes = super->record_bytes,
                                    .annex_length = super->annex.length,
                                    .super = *super,
                                    .last_freeing = super->commit};
    locator_set_catalog(setup->locator, &committer->catalog);
    return catalog_init(&committer->catalog, setup->image);
}

void committer_destroy(struct committer *committer) UNSHARED
{
    if (committer == NULL)
        return;
    catalog_destroy(&committer->catalog);
    extent_list_release(&committer->to_free);
    extent_list_release(&committer->retired);
    extent_list_release(&committer->now_home);
    mutex_destroy(&committer->lock);
    free(committer);
}

void committer_lock(struct committer *committer) LOCK_PRIMITIVE
{
    mutex_lock(&committer->lock);
}

void committer_unlock(struct committer *committer) LOCK_PRIMITIVE
{
    mutex_unlock(&committer->lock);
}

void committer_assert_locked(struct committer *committer)
{
    mutex_assert_held(&committer->lock);
}

struct record_totals committer_totals(const struct committer *committer)
{
    return (struct record_totals){committer->records, committer->record_bytes};
}

uint64_t committer_annex_length(const struct committer *committer)
{
    return committer->annex_length;
}

uint64_t committer_group_bytes(const struct committer *committer, const struct group *group,
                               uint64_t all_pages)
{
    return committer->parts.image->bucket_map.buckets == 0
               ? group->bytes
               : group->pages * committer->record_bytes / all_pages;
}

struct catalog *committer_catalog(struct committer *committer)
{
    mutex_assert_held(&committer->lock);
    return &committer->catalog;
}

struct superblock *committer_superblock(struct committer *committer)
{
    mutex_assert_held(&committer->lock);
    return &committer->super;
}

uint64_t committer_next_generation(struct committer *committer)
{
    return ++committer_superblock(committer)->generation;
}

void committer_add_totals(struct committer *committer, struct record_totals change)
{
    committer->records += change.records;
    committer->record_bytes += change.bytes;
}

void committer_set_totals(struct committer *committer, struct record_totals totals)
{
    committer->records = totals.records;
    committer->record_bytes = totals.bytes;
}

void committer_request_snapshot(struct committer *committer)
{
    committer_superblock(committer)->snapshot.length = 0;
}

int committer_free_later(struct committer *committer, struct extent extent)
{
    mutex_assert_held(&committer->lock);
    reserve_add_soon_free(committer->parts.reserve, extent.length);
    committer->last_freeing = committer->super.commit;
    return extent_list_push(&committer->to_free, extent);
}

int committer_drop_annex(struct committer *committer)
{
    mutex_assert_held(&committer->lock);
    const struct extent extent = annex_extent(&committer->super.annex);
    committer->super.annex = (struct annex){0};
    return extent.length > 0 ? committer_free_later(committer, extent) : 0;
}

int committer_retire(struct committer *committer, struct extent pages)
{
    mutex_assert_held(&committer->lock);
    reserve_add_soon_free(committer->parts.reserve, pages.length);
    committer->last_freeing = committer->super.commit;
    const int error = extent_list_push(&committer->retired, pages);
    return error < 0 ? error : catalog_free(&committer->catalog, pages);
}

static int enter_blob(struct committer *committer, const struct operation *operation)
    REQUIRES(committer)
{
    const struct extent extent = blob_extent(&operation->blob);
    int error = 0;
    if (operation->code == BATCH_CLAIM)
        error = catalog_use(committer_catalog(committer), extent);
    else if ((error = catalog_free(committer_catalog(committer), extent)) == 0)
        error = committer_free_later(committer, extent);
    if (error == -EUCLEAN)
        report(&committer->parts.image->io.reporter,
               "the space at offset %" PRIu64 " has two owners; run fsck", extent.offset);
    return error;
}

int committer_enter_batches(struct committer *committer, const struct freeze *freeze)
{
    mutex_assert_held(&committer->lock);
    int error = 0;
    for (const struct pending_batch *batch = pending_blob_batches(freeze->changes);
         error == 0 && batch != NULL; batch = batch->next) {
        if (batch->sequence < committer->super.cataloged)
            continue;
        struct reader reader = reader_of(batch->operations);
        for (struct operation operation; error == 0 && operation_next(&reader, &operation);)
            if (operation.code == BATCH_CLAIM || operation.code == BATCH_FREE)
                error = enter_blob(committer, &operation);
    }
    committer->super.cataloged = freeze->log.sequence;
    memcpy(committer->super.registers, freeze->registers, sizeof freeze->registers);
    reserve_measure(committer->parts.reserve, &committer->catalog);
    return error;
}

int committer_release_log(struct committer *committer, const struct freeze *freeze, bool all)
{
    struct journal *journal = committer->parts.journal;
    mutex_assert_held(&committer->lock);
    ASSERT(!journal_has_frozen(journal) &&
           committer->super.cataloged == freeze->log.sequence); /* D8 */
    int error = 0;
    for (size_t i = 0; error == 0 && i < freeze->chunks.count; i++)
        error = committer_free_later(committer, freeze->chunks.items[i]);
    committer->super.log = freeze->log;
    if (error < 0 || !all)
        return error;
    struct log log = journal_log(journal);
    committer->super.log = log.end = (struct log_position){0};
    journal_set_log(journal, &log, NULL);
    return committer_free_later(committer, freeze->log.chunk);
}

int committer_exclude_patches(struct committer *committer)
{
    mutex_assert_held(&committer->lock);
    const int error = space_exclude_all(committer->parts.space, &committer->now_home);
    extent_list_release(&committer->now_home);
    return error;
}

/*
 * Whether the page at home is the one of which `damaged` was a copy. Their checksums tell, or if
 * the damage is there, all their other bytes do.
 */
static bool is_home_already(struct image *image, uint64_t home, const uint8_t *damaged,
                            uint8_t *page)
{
    const size_t sum = sizeof(le64);
    return io_read(&image->io, page, image->page_size, home) == 0 &&
           page_is_sound(image, page, home) &&
           (memcmp(page, damaged, sum) == 0 ||
            memcmp(page + sum, damaged + sum, image->page_size - sum) == 0);
}

/* -EBADMSG if the patch cannot be read, or is damaged (D10). `pages` has room for two. */
static int copy_patch_home(struct image *image, struct patch patch, uint8_t *pages)
{
    const int error = io_read(&image->io, pages, image->page_size, patch.image);
    if (error < 0)
        return error == -EIO ? -EBADMSG : error;
    if (page_is_sound(image, pages, patch.home))
        return io_write(&image->io, pages, image->page_size, patch.home);
    if (is_home_already(image, patch.home, pages, pages + image->page_size))
        return 0;
    report_damaged_page(image, patch.image);
    return -EBADMSG;
}

static int copy_patches_home(struct committer *committer) REQUIRES(committer->lock)
{
    struct catalog *catalog = &committer->catalog;
    const uint32_t page_size = committer->parts.image->page_size;
    ASSERT(catalog->delta.length == 0); /* D7: no patch is newer than the superblocks */
    committer->damaged_patches = 0;
    if (catalog->patch_count == 0)
        return 0;
    uint8_t *pages = malloc(2 * (size_t)page_size);
    struct patch *damaged = malloc(catalog->patch_count * sizeof *damaged);
    int error = pages != NULL && damaged != NULL ? 0 : -ENOMEM;
    for (size_t i = 0; error == 0 && i < catalog->patch_count; i++) {
        const struct patch patch = catalog->patches[i];
        error = copy_patch_home(committer->parts.image, patch, pages);
        if (error == 0) {
            error = extent_list_push(&committer->now_home, (struct extent){patch.image, page_size});
        } else if (error == -EBADMSG) {
            damaged[committer->damaged_patches++] = patch;
            error = 0;
        }
    }
    if (error == 0) {
        locator_lock(committer->parts.locator);
        catalog->patch_count = committer->damaged_patches;
        memcpy(catalog->patches, damaged, catalog->patch_count * sizeof *damaged);
        locator_unlock(committer->parts.locator);
    }
    free(damaged);
    free(pages);
    return error;
}

/* Keeps a stale group from coming back when a lost header is rebuilt; see rediscover.c. */
static int erase_retired(struct image *image, const struct extent_list *retired)
{
    static const uint8_t zeros[FORMAT_UNIT];
    int error = 0;
    for (size_t i = 0; error == 0 && i < retired->count; i++) {
        const struct extent group = retired->items[i];
        const uint64_t last = extent_end(group) - image->page_size;
        error = io_write(&image->io, zeros, sizeof zeros, last);
        if (error == 0 && last != group.offset)
            error = io_write(&image->io, zeros, sizeof zeros, group.offset);
    }
    return error;
}

static void release_all(struct committer *committer, struct extent_list *list)
    REQUIRES(committer->lock)
{
    ASSERT(committer->super.commit !=
           committer->last_freeing); /* D6: no superblock names this space */
    for (size_t i = 0; i < list->count; i++)
        space_release(committer->parts.space, list->items[i]);
    extent_list_release(list);
}

static int flush_and_write_superblocks(struct committer *committer) REQUIRES(committer->lock)
{
    struct io *io = &committer->parts.image->io;
    const uint64_t flushes = io->flushes;
    const int error = journal_has_failed(committer->parts.journal) ? -EROFS : io_flush(io); /* D9 */
    if (error < 0)
        return error;
    ASSERT(io->flushes > flushes); /* D4 */
    return superblock_write(io, &committer->super);
}

static int write_superblocks(struct committer *committer) REQUIRES(committer->lock)
{
    /* Read before the flush, which then makes at least this size durable. */
    committer->super.image_size = space_size(committer->parts.space);
    committer->annex_length = committer->super.annex.length;
    committer->super.records = committer->records;
    committer->super.record_bytes =
        committer->parts.image->bucket_map.buckets > 0 ? committer->record_bytes : 0;
    committer->super.staged_records = committer->catalog.stage.records;
    committer->super.features.refuse =
        (committer->catalog.stranded.count > 0 ? FEATURE_STRANDED : 0U) |
        (committer->catalog.stage.live_pages > 0 ? FEATURE_RUNS : 0U);
    return flush_and_write_superblocks(committer);
}

int commit(struct committer *committer)
{
    mutex_assert_held(&committer->lock);
    struct catalog *catalog = &committer->catalog;
    int error = 0;
    if (catalog->delta.length > 0 || catalog->delta.failed || committer->now_home.count > 0 ||
        committer->super.snapshot.length == 0)
        error =
            catalog_save(catalog, committer->parts.space, &committer->super, &committer->to_free);
    if (error == 0 && committer->super.annex.generation != committer->super.generation)
        error = committer_drop_annex(committer);
    if (error == 0)
        error = extent_list_take(&committer->to_free, &committer->now_home);
    if (error == 0)
        error = write_superblocks(committer);
    if (error < 0)
        return error;

    pins_drain(committer->parts.pins);
    error = copy_patches_home(committer);
    if (error == 0)
        error = erase_retired(committer->parts.image, &committer->retired);
    if (error < 0)
        return error;
    release_all(committer, &committer->to_free);
    release_all(committer, &committer->retired);
    reserve_clear_soon_free(committer->parts.reserve);
    reserve_measure(committer->parts.reserve, catalog);
    return 0;
}

bool commit_would_free(struct committer *committer)
{
    mutex_assert_held(&committer->lock);
    return committer->to_free.count > 0 || committer->retired.count > 0 ||
           committer->now_home.count > 0 ||
           committer->catalog.patch_count > committer->damaged_patches;
}

int commit_until_all_is_free(struct committer *committer)
{
    int error = 0;
    while (error == 0 && commit_would_free(committer))
        error = commit(committer);
    return error;
}

int commit_trim(struct committer *committer, uint64_t worthwhile)
{
    struct space *space = committer->parts.space;
    mutex_assert_held(&committer->lock);
    if (!space_trim(space, reserve_needed(committer->parts.reserve, RESERVE_NONE), worthwhile))
        return 0;
    const int error = write_superblocks(committer);
    if (error == 0)
        space_truncate(space);
    return error;
}

int commit_start_log(struct committer *committer)
{
    struct image *image = committer->parts.image;
    struct superblock *super = committer_superblock(committer);
    struct extent chunk;
    const int error = space_allocate_some(committer->parts.space,
                                          (uint64_t)FIRST_CHUNK_PAGES * image->page_size, &chunk);
    if (error < 0)
        return error;
    if (super->state == STATE_CLEAN)
        super->state = STATE_IN_USE;
    super->log_nonce =
        hasher_checksum(&image->hasher, DOMAIN_LOG, super->commit, super->log_nonce, slice_empty());
    super->log = (struct log_position){chunk, 0, 1};
    super->cataloged = 1;
    journal_set_log(
        committer->parts.journal,
        &(struct log){.image = image, .nonce = super->log_nonce, .end = super->log, .flushed = 1},
        NULL);
    return commit(committer);
}

int commit_clean(struct committer *committer)
{
    struct space *space = committer->parts.space;
    mutex_assert_held(&committer->lock);
    ASSERT(committer->super.log.chunk.length == 0);
    /* The reserve stays in the image, so that files can be deleted even if the host fills up. */
    const uint64_t keep = reserve_needed(committer->parts.reserve, RESERVE_NONE);
    (void)space_ensure(space, keep);
    /* A clean image lists no patches. */
    committer->super.state = committer->damaged_patches == 0 ? STATE_CLEAN : STATE_IN_USE;
    const bool trimmed = space_trim(space, keep, 1);
    const int error = commit(committer);
    if (error == 0 && trimmed)
        space_truncate(space);
    return error;
}

/*
 * A killed process leaves its writes with the host, unflushed, and a crash may leave the twins
 * apart; D3 and D7 need both put right.
 */
int commit_resume(struct committer *committer)
{
    mutex_assert_held(&committer->lock);
    const int error = flush_and_write_superblocks(committer);
    return error < 0 ? error : copy_patches_home(committer);
}
