#include "engine/commit/recovery.h"

#include <errno.h>
#include <inttypes.h>

#include "engine/commit/checkpoint.h"
#include "engine/commit/commit.h"
#include "engine/store/blob.h"
#include "engine/store/room.h"

/* More than one step can use, so that pages which a crash left uncommitted are outranked. */
#define GENERATION_GAP (UINT64_C(1) << 24)

struct replay {
    struct store *store;
    struct extent chunk; /* the last so far */
};

static int claim(struct store *store, struct extent extent)
{
    if (extent.offset > FORMAT_END || extent.length > FORMAT_END ||
        (extent.offset | extent.length) % FORMAT_UNIT != 0)
        return -EUCLEAN;
    return space_claim(&store->space, extent);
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
                    : -EUCLEAN;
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
    int error = claim(replay->store, chunk);
    if (error == -EUCLEAN)
        return LOG_STOP;
    if (error == 0)
        error = extent_list_push(&replay->store->old_chunks, replay->chunk);
    replay->chunk = chunk;
    return error;
}

static int replay_log(struct store *store)
{
    const struct superblock *super = &store->super;
    struct log *log = &store->log;
    *log = (struct log){&store->image, super->log_nonce, super->log, super->settled, 0};
    if (super->log.chunk.length == 0)
        return 0;
    struct replay replay = {store, super->log.chunk};
    const int error = log_replay(log, &(struct log_reader){replay_batch, replay_chunk, &replay});
    store->log_damaged = error == 0 && log->flushed > log->end.sequence;
    if (store->log_damaged)
        report(&store->image.io.reporter,
               "the log is damaged at offset %" PRIu64 ", and hides later changes; run fsck",
               log->end.chunk.offset + log->end.used);
    return error;
}

int recovery_load(struct store *store)
{
    const struct superblock *super = &store->super;
    const struct reporter *reporter = &store->image.io.reporter;
    int error = catalog_load(&store->catalog, super);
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
