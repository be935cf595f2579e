#include "engine/commit/recovery.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

#include "engine/commit/checkpoint.h"
#include "engine/commit/commit.h"
#include "engine/commit/rediscover.h"
#include "engine/group/page.h"
#include "engine/store/blob.h"
#include "engine/store/room.h"

struct replay {
    struct store *store;
    struct extent chunk; /* the last so far */
};

static int try_claim(struct store *store, struct extent extent)
{
    if (extent.offset > FORMAT_END || extent.length > FORMAT_END ||
        (extent.offset | extent.length) % FORMAT_UNIT != 0)
        return -EUCLEAN;
    return space_claim(&store->space, extent);
}

/* For a claim that failed: a salvage notes it, and goes on. */
static int excuse(struct store *store, int error, struct extent extent)
{
    struct damage *damage = &store->damage;
    if (error != -EUCLEAN || !store->options.salvage)
        return error;
    if (!damage->catalog && damage->missing_end.length == 0 && damage->unfree.length == 0)
        damage->unfree = extent;
    return 0;
}

static int claim(struct store *store, struct extent extent)
{
    return excuse(store, try_claim(store, extent), extent);
}

/* The catalog counts its own space, the log's and the page images' as free. */
static int claim_metadata(struct store *store)
{
    const struct superblock *super = &store->super;
    const struct catalog *catalog = &store->catalog;
    const uint32_t page_size = store->image.page_size;
    int error = claim(store, super->log.chunk);
    if (error == 0)
        error = claim(store, (struct extent){super->deltas.offset, super->delta_capacity});
    for (size_t i = 0; error == 0 && i < catalog->pieces.count; i++)
        error = claim(store, catalog->pieces.items[i]);
    for (size_t i = 0; error == 0 && i < catalog->patch_count; i++) {
        const struct patch patch = catalog->patches[i];
        error = patch.home + page_size <= super->image_size
                    ? claim(store, (struct extent){patch.image, page_size})
                    : excuse(store, -EUCLEAN, (struct extent){patch.home, page_size});
    }
    return error;
}

/* LOG_STOP if the batch is malformed, or a blob of it did not arrive (D2). */
static int examine(struct store *store, struct slice operations, bool durable, struct tally *tally)
{
    struct reader reader = reader_of(operations);
    for (struct operation operation; operation_next(&reader, &operation);) {
        if (operation_check(&store->image, &operation) < 0)
            return LOG_STOP;
        tally_add(tally, &operation);
        if (operation.code != BATCH_CLAIM || durable)
            continue;
        bool whole = false;
        const int error = blob_probe(&store->image, &operation.blob, &whole);
        if (error < 0 || !whole)
            return error < 0 ? error : LOG_STOP;
    }
    return reader.failed ? LOG_STOP : 0;
}

static int replay_batch(void *context, uint64_t sequence, bool durable, struct slice operations)
{
    struct store *store = ((struct replay *)context)->store;
    struct tally tally = {0};
    int result = examine(store, operations, durable, &tally);
    if (result == 0)
        result = pending_prepare(store->active, operations.length, &tally);
    struct reader reader = reader_of(operations);
    for (struct operation operation;
         result == 0 && sequence >= store->super.settled && operation_next(&reader, &operation);)
        if (operation.code == BATCH_CLAIM)
            result = claim(store, blob_extent(&operation.blob));
    if (result == 0)
        store_publish(store, sequence, operations);
    return result;
}

/*
 * A link may outlive the growth of the image that it led into. If an interrupted recovery has
 * since put something else there, the log ends at the link, as it did the first time.
 */
static int replay_chunk(void *context, struct extent chunk)
{
    struct replay *replay = context;
    int error = try_claim(replay->store, chunk);
    if (error == -EUCLEAN && !replay->store->options.salvage)
        return LOG_STOP;
    if (error != -ENOMEM)
        error = extent_list_push(&replay->store->old_chunks, replay->chunk);
    replay->chunk = chunk;
    return error;
}

static int replay_log(struct store *store)
{
    const struct superblock *super = &store->super;
    struct log *log = &store->log;
    *log = (struct log){.image = &store->image,
                        .nonce = super->log_nonce,
                        .end = super->log,
                        .flushed = super->settled};
    if (super->log.chunk.length == 0)
        return 0;
    struct replay replay = {store, super->log.chunk};
    const int error = log_replay(
        log, &(struct log_reader){replay_batch, replay_chunk, &replay, store->options.salvage});
    if (log->damaged_at != 0 && !store->options.salvage)
        report(&store->image.io.reporter,
               "the log is damaged at offset %" PRIu64 ", and hides later changes; run fsck",
               log->damaged_at);
    return error;
}

/* A page's home is the better guess: it has the new image unless the power failed just then. */
static int drop_bad_patches(struct store *store)
{
    struct catalog *catalog = &store->catalog;
    struct image *image = &store->image;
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
        store->damage.patch = (struct extent){patch.image, image->page_size};
    }
    free(page);
    return error == -ENOMEM ? error : 0;
}

int recovery_load(struct store *store)
{
    const struct superblock *super = &store->super;
    const struct reporter *reporter = &store->image.io.reporter;
    int error = catalog_load(&store->catalog, super);
    if (store->options.salvage && (error == -EUCLEAN || error == -EIO)) {
        store->damage.catalog = true;
        error = rediscover(&store->catalog, super);
    }
    if (error == 0)
        error =
            space_load(&store->space, &store->catalog.free, super->page_size, super->size_limit);
    if (error == 0)
        error = claim_metadata(store);
    if (error == -EUCLEAN)
        report(reporter, "the header at offset %" PRIu64 " is damaged; run fsck",
               super->snapshot.offset);
    if (error < 0)
        return error;
    room_measure(store);
    if (store->options.salvage && (error = drop_bad_patches(store)) < 0)
        return error;
    error = replay_log(store);
    if (error == -EUCLEAN)
        report(reporter, "the log claims space that is not free; run fsck");
    return error < 0 ? error : space_start(&store->space);
}

int recovery_finish(struct store *store)
{
    struct io *io = &store->image.io;
    store->super.generation += GENERATION_GAP;
    /*
     * A killed process leaves its writes with the host, unflushed, and a crash may leave the twins
     * apart; D3 and D7 need both put right.
     */
    int error = io_flush(io);
    if (error == 0)
        error = superblock_write(io, &store->super);
    if (error == 0)
        error = commit_land_patches(store);
    return error < 0 ? error : checkpoint(store, CHECKPOINT_LAST);
}
