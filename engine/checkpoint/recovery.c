#include "engine/checkpoint/recovery.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

#include "engine/checkpoint/checkpoint.h"
#include "engine/disk/blob.h"
#include "engine/disk/rediscover.h"
#include "engine/group/page.h"

struct recovery {
    struct core *core;
    struct catalog *catalog;
    struct superblock *super;
    struct damage *damage;
    struct extent_list old_chunks;
    struct extent chunk; /* the log's last so far */
};

static int try_claim(struct space *space, struct extent extent)
{
    if (extent.offset > FORMAT_END || extent.length > FORMAT_END ||
        (extent.offset | extent.length) % FORMAT_UNIT != 0)
        return -EUCLEAN;
    return space_claim(space, extent);
}

/* For a claim that failed: a salvage notes it, and goes on. */
static int tolerate(struct recovery *self, int error, struct extent extent)
{
    struct damage *damage = self->damage;
    if (error != -EUCLEAN || !self->core->options.salvage)
        return error;
    if (!damage->catalog && damage->missing_end.length == 0 && damage->unfree.length == 0)
        damage->unfree = extent;
    return 0;
}

static int claim(struct recovery *self, struct extent extent)
{
    return tolerate(self, try_claim(&self->core->space, extent), extent);
}

/* The catalog counts its own space, the log's and the page images' as free. */
static int claim_metadata(struct recovery *self)
{
    const struct superblock *super = self->super;
    const struct catalog *catalog = self->catalog;
    const uint32_t page_size = self->core->image.page_size;
    int error = claim(self, super->log.chunk);
    if (error == 0)
        error = claim(self, (struct extent){super->deltas.offset, super->delta_capacity});
    for (size_t i = 0; error == 0 && i < catalog->pieces.count; i++)
        error = claim(self, catalog->pieces.items[i]);
    for (size_t i = 0; error == 0 && i < catalog->patch_count; i++) {
        const struct patch patch = catalog->patches[i];
        error = patch.home + page_size <= super->image_size
                    ? claim(self, (struct extent){patch.image, page_size})
                    : tolerate(self, -EUCLEAN, (struct extent){patch.home, page_size});
    }
    return error;
}

/* Its space counts as free too. A repair maps all space anew, and keeps no annex. */
static void claim_annex(struct core *core, struct annex *annex)
{
    if (annex->length > 0 &&
        (core->options.salvage || try_claim(&core->space, annex_extent(annex)) < 0))
        *annex = (struct annex){0};
}

/* LOG_STOP if the batch is malformed, or a blob of it did not arrive (D2). */
static int examine(struct image *image, struct slice operations, bool durable,
                   struct operation_totals *totals)
{
    struct reader reader = reader_of(operations);
    for (struct operation operation; operation_next(&reader, &operation);) {
        if (operation_check(image, &operation) < 0)
            return LOG_STOP;
        operation_totals_add(totals, &operation);
        if (operation.code != BATCH_CLAIM || durable)
            continue;
        bool whole = false;
        const int error = blob_probe(image, &operation.blob, &whole);
        if (error < 0 || !whole)
            return error < 0 ? error : LOG_STOP;
    }
    return reader.failed ? LOG_STOP : 0;
}

static int replay_batch(void *context, uint64_t sequence, bool durable, struct slice operations)
{
    struct recovery *self = context;
    struct operation_totals totals = {0};
    int result = examine(&self->core->image, operations, durable, &totals);
    struct reader reader = reader_of(operations);
    for (struct operation operation;
         result == 0 && sequence >= self->super->cataloged && operation_next(&reader, &operation);)
        if (operation.code == BATCH_CLAIM)
            result = claim(self, blob_extent(&operation.blob));
    return result != 0 ? result
                       : journal_add_unlogged(self->core->journal, sequence, operations, &totals);
}

/*
 * A link may outlive the growth of the image that it led into. If an interrupted recovery has
 * since put something else there, the log ends at the link, as it did the first time.
 */
static int replay_chunk(void *context, struct extent chunk)
{
    struct recovery *self = context;
    int error = try_claim(&self->core->space, chunk);
    if (error == -EUCLEAN && !self->core->options.salvage)
        return LOG_STOP;
    if (error != -ENOMEM)
        error = extent_list_push(&self->old_chunks, self->chunk);
    self->chunk = chunk;
    return error;
}

static int replay_log(struct recovery *self)
{
    struct core *core = self->core;
    const struct superblock *super = self->super;
    struct log log = {.image = &core->image,
                      .nonce = super->log_nonce,
                      .end = super->log,
                      .flushed = super->cataloged};
    int error = 0;
    self->chunk = super->log.chunk;
    if (super->log.chunk.length > 0)
        error = log_replay(
            &log, &(struct log_reader){replay_batch, replay_chunk, self, core->options.salvage});
    if (log.damaged_at != 0 && !core->options.salvage)
        report(&core->image.io.reporter,
               "the log is damaged at offset %" PRIu64 ", and hides later changes; run fsck",
               log.damaged_at);
    journal_set_log(core->journal, &log, &self->old_chunks);
    return error;
}

/* A page's home is the better guess: it has the new image unless the power failed just then. */
static int drop_bad_patches(struct recovery *self)
{
    struct catalog *catalog = self->catalog;
    struct image *image = &self->core->image;
    uint8_t *page = malloc(image->page_size);
    int error = page != NULL ? 0 : -ENOMEM;
    for (size_t i = catalog->patch_count; error != -ENOMEM && i-- > 0;) {
        const struct patch patch = catalog->patches[i];
        const bool inside =
            max_u64(patch.home, patch.image) + image->page_size <= io_size(&image->io);
        error = inside ? io_read(&image->io, page, image->page_size, patch.image) : -EIO;
        if (error == 0 && page_is_sound(image, page, patch.home))
            continue;
        catalog_drop_patches(catalog, (struct extent){patch.home, 1});
        self->damage->patch = (struct extent){patch.image, image->page_size};
    }
    free(page);
    return error == -ENOMEM ? error : 0;
}

static int load(struct recovery *self)
{
    const struct superblock *super = self->super;
    const struct reporter *reporter = &self->core->image.io.reporter;
    int error = catalog_load(self->catalog, super);
    if (self->core->options.salvage && (error == -EUCLEAN || error == -EIO)) {
        self->damage->catalog = true;
        error = rediscover(self->catalog, super);
    }
    if (error == 0)
        error = space_load(&self->core->space, &self->catalog->free, super->page_size,
                           super->size_limit);
    if (error == 0)
        error = claim_metadata(self);
    if (error == -EUCLEAN)
        report(reporter, "the header at offset %" PRIu64 " is damaged; run fsck",
               super->snapshot.offset);
    if (error < 0)
        return error;
    claim_annex(self->core, &self->super->annex);
    reserve_measure(&self->core->reserve, self->catalog);
    if (self->core->options.salvage && (error = drop_bad_patches(self)) < 0)
        return error;
    error = replay_log(self);
    if (error == -EUCLEAN)
        report(reporter, "the log claims space that is not free; run fsck");
    return error < 0 ? error : space_start(&self->core->space);
}

int recovery_load(struct core *core, struct damage *damage)
{
    committer_lock(core->committer);
    const int error = load(&(struct recovery){.core = core,
                                              .catalog = committer_catalog(core->committer),
                                              .super = committer_superblock(core->committer),
                                              .damage = damage});
    committer_unlock(core->committer);
    return error;
}

int recovery_finish(struct core *core)
{
    committer_lock(core->committer);
    struct superblock *super = committer_superblock(core->committer);
    const bool needed =
        super->state != STATE_CLEAN || committer_catalog(core->committer)->patch_count > 0;
    super->generation += needed ? GENERATION_GAP : 0;
    const int error = needed ? commit_resume(core->committer) : 0;
    committer_unlock(core->committer);
    return error < 0 || !needed ? error : checkpoint(core, CHECKPOINT_LAST);
}
