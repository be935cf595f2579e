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
 *     in steps. Claims and frees are not like that; `settled` says which have been made.
 * D9  After a failed write or flush of the log or of a checkpoint, nothing more is written.
 * D10 Nothing that is read from the image is written again unchecked, and a page that fails its
 *     check stays as it is until fsck has seen it; see stranded.h.
 */
#include "engine/commit/commit.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

#include "engine/group/page.h"
#include "engine/store/room.h"

enum {
    FIRST_CHUNK_PAGES = 4
};

int commit_free_later(struct store *store, struct extent extent)
{
    store->quarantined_bytes += extent.length;
    return extent_list_push(&store->quarantine, extent);
}

int commit_retire(struct store *store, struct extent pages)
{
    store->quarantined_bytes += pages.length;
    const int error = extent_list_push(&store->retired, pages);
    return error < 0 ? error : catalog_free(&store->catalog, pages);
}

bool commit_would_free(const struct store *store)
{
    return store->quarantine.count > 0 || store->retired.count > 0 || store->landed.count > 0 ||
           store->catalog.patch_count > store->damaged_patches;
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
static int land_patch(struct image *image, struct patch patch, uint8_t *pages)
{
    const int error = io_read(&image->io, pages, image->page_size, patch.image);
    if (error < 0)
        return error == -EIO ? -EBADMSG : error;
    if (page_is_sound(image, pages, patch.home))
        return io_write(&image->io, pages, image->page_size, patch.home);
    if (is_home_already(image, patch.home, pages, pages + image->page_size))
        return 0;
    report(&image->io.reporter, "the page at offset %" PRIu64 " is damaged; run fsck", patch.image);
    return -EBADMSG;
}

int commit_land_patches(struct store *store)
{
    struct catalog *catalog = &store->catalog;
    const uint32_t page_size = store->image.page_size;
    store->damaged_patches = 0;
    if (catalog->patch_count == 0)
        return 0;
    uint8_t *pages = malloc(2 * (size_t)page_size);
    struct patch *damaged = malloc(catalog->patch_count * sizeof *damaged);
    int error = pages != NULL && damaged != NULL ? 0 : -ENOMEM;
    for (size_t i = 0; error == 0 && i < catalog->patch_count; i++) {
        const struct patch patch = catalog->patches[i];
        error = land_patch(&store->image, patch, pages);
        if (error == 0) {
            error = extent_list_push(&store->landed, (struct extent){patch.image, page_size});
        } else if (error == -EBADMSG) {
            damaged[store->damaged_patches++] = patch;
            error = 0;
        }
    }
    if (error == 0) {
        pthread_rwlock_wrlock(&store->view_lock);
        catalog->patch_count = store->damaged_patches;
        memcpy(catalog->patches, damaged, catalog->patch_count * sizeof *damaged);
        pthread_rwlock_unlock(&store->view_lock);
    }
    free(damaged);
    free(pages);
    return error;
}

/* Keeps a stale group from coming back when a lost header is rebuilt; see rediscover.c. */
static int bury_retired(struct store *store)
{
    static const uint8_t tombstone[FORMAT_UNIT];
    struct io *io = &store->image.io;
    int error = 0;
    for (size_t i = 0; error == 0 && i < store->retired.count; i++) {
        const struct extent group = store->retired.items[i];
        const uint64_t last = extent_end(group) - store->image.page_size;
        error = io_write(io, tombstone, sizeof tombstone, last);
        if (error == 0 && last != group.offset)
            error = io_write(io, tombstone, sizeof tombstone, group.offset);
    }
    return error;
}

static void release_all(struct store *store, struct extent_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        space_release(&store->space, list->items[i]);
    extent_list_release(list);
}

static int write_superblock(struct store *store)
{
    /* Read before the flush, which then makes at least this size durable. */
    store->super.image_size = space_size(&store->space);
    store->super.records = store->records;
    store->super.features.refuse = store->catalog.stranded.count > 0 ? FEATURE_STRANDED : 0;
    store->super.record_bytes = store->image.grid.buckets > 0 ? store->record_bytes : 0;
    const int error = store->failed ? -EROFS : io_flush(&store->image.io);        /* D4, D9 */
    return error < 0 ? error : superblock_write(&store->image.io, &store->super); /* D5 */
}

int commit(struct store *store)
{
    struct catalog *catalog = &store->catalog;
    int error = 0;
    if (catalog->delta.length > 0 || catalog->delta.failed || store->landed.count > 0 ||
        store->super.snapshot.length == 0)
        error = catalog_save(catalog, &store->space, &store->super, &store->quarantine);
    if (error == 0)
        error = extent_list_take(&store->quarantine, &store->landed);
    if (error == 0)
        error = write_superblock(store);
    if (error < 0)
        return error;

    store_drain(store);
    error = commit_land_patches(store); /* D7 */
    if (error == 0)
        error = bury_retired(store);
    if (error < 0)
        return error;
    release_all(store, &store->quarantine); /* D6 */
    release_all(store, &store->retired);
    store->quarantined_bytes = 0;
    room_measure(store);
    return 0;
}

int commit_trim(struct store *store, uint64_t worthwhile)
{
    if (!space_trim(&store->space, room_needed(store, false), worthwhile))
        return 0;
    const int error = write_superblock(store);
    if (error == 0)
        space_truncate(&store->space);
    return error;
}

int commit_start_log(struct store *store)
{
    struct superblock *super = &store->super;
    struct extent chunk;
    const int error = space_allocate_some(
        &store->space, (uint64_t)FIRST_CHUNK_PAGES * store->image.page_size, &chunk);
    if (error < 0)
        return error;
    if (super->state == STATE_CLEAN)
        super->state = STATE_IN_USE;
    super->log_nonce = hasher_checksum(&store->image.hasher, DOMAIN_LOG, super->commit,
                                       super->log_nonce, slice_empty());
    super->log = (struct log_position){chunk, 0, 1};
    super->settled = 1;
    store->log = (struct log){
        .image = &store->image, .nonce = super->log_nonce, .end = super->log, .flushed = 1};
    store->next_tag = (uint32_t)super->log_nonce;
    return commit(store);
}
