#include "engine/commit/checkpoint.h"

#include <errno.h>
#include <inttypes.h>

#include "engine/commit/commit.h"
#include "engine/commit/update.h"
#include "engine/store/room.h"

enum {
    BUSY_PAGES = 2 * UPDATE_STEP_PAGES
};

/* The moment at which the changes were set aside. */
struct freeze {
    struct log_position log;
    struct extent_list chunks;
    uint64_t registers[FORMAT_REGISTERS];
};

static int freeze_changes(struct store *store, struct freeze *freeze)
{
    struct pending *fresh = NULL;
    const int error = pending_create(&fresh);
    if (error < 0)
        return error;
    pthread_mutex_lock(&store->write_lock);
    freeze->log = store->log.end;
    freeze->chunks = store->old_chunks;
    store->old_chunks = (struct extent_list){0};
    for (uint32_t i = 0; i < FORMAT_REGISTERS; i++)
        freeze->registers[i] = store->registers[i];
    store->room.frozen = store->room.active;
    store->room.active = 0;
    room_measure(store);
    store->workers.done = 0;
    store->workers.checkpoint_wanted = false;
    pthread_rwlock_wrlock(&store->view_lock);
    store->frozen = store->active;
    store->active = fresh;
    pthread_rwlock_unlock(&store->view_lock);
    pthread_cond_broadcast(&store->workers.progress);
    pthread_mutex_unlock(&store->write_lock);
    return 0;
}

static void note_progress(struct store *store, double done)
{
    pthread_mutex_lock(&store->write_lock);
    store->workers.done = done;
    pthread_cond_broadcast(&store->workers.progress);
    pthread_mutex_unlock(&store->write_lock);
}

static void drop_frozen(struct store *store)
{
    struct pending *frozen = store->frozen;
    pthread_mutex_lock(&store->write_lock);
    pthread_rwlock_wrlock(&store->view_lock);
    store->frozen = NULL;
    pthread_rwlock_unlock(&store->view_lock);
    store->room.frozen = 0;
    pthread_cond_broadcast(&store->workers.progress);
    pthread_mutex_unlock(&store->write_lock);
    pending_release(frozen);
}

static int settle_blob(struct store *store, const struct operation *operation)
{
    const struct extent extent = blob_extent(&operation->blob);
    int error = 0;
    if (operation->code == BATCH_CLAIM)
        error = catalog_use(&store->catalog, extent);
    else if ((error = catalog_free(&store->catalog, extent)) == 0)
        error = commit_free_later(store, extent);
    if (error == -EUCLEAN)
        report(&store->image.io.reporter,
               "the space at offset %" PRIu64 " has two owners; run fsck", extent.offset);
    return error;
}

/* Enters the frozen batches' blobs and registers in what the next commit writes (D8). */
static int settle(struct store *store, const struct freeze *freeze)
{
    int error = 0;
    for (const struct pending_batch *batch = pending_blob_batches(store->frozen);
         error == 0 && batch != NULL; batch = batch->next) {
        if (batch->sequence < store->super.settled)
            continue;
        struct reader reader = reader_of(batch->operations);
        for (struct operation operation; error == 0 && operation_next(&reader, &operation);)
            if (operation.code == BATCH_CLAIM || operation.code == BATCH_FREE)
                error = settle_blob(store, &operation);
    }
    store->super.settled = freeze->log.sequence;
    memcpy(store->super.registers, freeze->registers, sizeof freeze->registers);
    room_measure(store);
    return error;
}

/* Takes the changes of the group that the cursor is in. */
static int next_group(struct update *update, struct pending_cursor *cursor)
{
    struct store *store = update->store;
    struct header_entry entry;
    header_find(store->catalog.header, cursor->change.key, &entry);
    catalog_view(&store->catalog, &entry, &update->view);
    records_clear(&update->changes);
    uint64_t put_bytes = 0;
    for (; cursor->node != NULL && slice_below(cursor->change.key, entry.high);
         pending_next(cursor)) {
        const struct pending_change *change = &cursor->change;
        if (records_add(&update->changes, &store->image, change->key,
                        change->deleted ? NULL : &change->value) < 0)
            return -ENOMEM;
        if (!change->deleted)
            put_bytes += page_record_size(change->key.length, change->value.length);
    }
    update->next_key = cursor->node != NULL ? cursor->change.key : slice_empty();
    update->share = room_for_group(store, put_bytes);
    return 0;
}

static int update_groups(struct store *store)
{
    struct update update;
    int error = update_init(&update, store);
    const double total = (double)pending_totals(store->frozen).tally.changes;
    uint64_t done = 0;
    for (struct pending_cursor cursor =
             pending_seek(store->frozen, pending_visible(store->frozen), slice_empty());
         error == 0 && cursor.node != NULL;) {
        error = update_commit_if_due(&update);
        if (error == 0)
            error = store->failed ? -EROFS : next_group(&update, &cursor);
        if (error == 0)
            error = update_group(&update);
        store->room.frozen -= min_u64(store->room.frozen, update.share);
        room_measure(store);
        done += update.changes.count;
        note_progress(store, (double)done / total);
    }
    if (error == 0 && done > 0)
        error = update_buckets(&update);
    update_destroy(&update);
    return error;
}

static int finish(struct store *store, struct freeze *freeze, enum checkpoint_kind kind)
{
    int error = 0;
    for (size_t i = 0; error == 0 && i < freeze->chunks.count; i++)
        error = commit_free_later(store, freeze->chunks.items[i]);
    store->super.log = freeze->log;
    if (error == 0 && kind == CHECKPOINT_LAST) {
        error = commit_free_later(store, freeze->log.chunk);
        store->super.log = store->log.end = (struct log_position){0};
    }
    return error < 0 ? error : commit(store);
}

static int apply_pending(struct store *store, enum checkpoint_kind kind)
{
    struct freeze freeze = {0};
    int error = freeze_changes(store, &freeze);
    if (error == 0)
        error = store_sync(store); /* D3 */
    if (error == 0)
        error = settle(store, &freeze);
    if (error == 0)
        error = update_groups(store);
    if (error == 0) {
        drop_frozen(store);
        error = finish(store, &freeze, kind);
        store->counters.checkpoints++;
    }
    extent_list_release(&freeze.chunks);
    return error;
}

static bool has_pending(struct store *store)
{
    pthread_mutex_lock(&store->write_lock);
    const bool any = pending_visible(store->active) > 0 || store->old_chunks.count > 0;
    store->workers.checkpoint_wanted = store->workers.checkpoint_wanted && any;
    pthread_mutex_unlock(&store->write_lock);
    return any;
}

/* A busy store keeps what its next checkpoints are likely to want. */
static int give_back(struct store *store, bool idle)
{
    const uint64_t page_size = store->image.page_size;
    const uint64_t busy_bytes = max_u64(BUSY_PAGES * page_size, space_size(&store->space) / 2);
    const int error = commit_trim(store, idle ? page_size : busy_bytes);
    if (error == 0)
        space_punch(&store->space, room_needed(store, false) + (idle ? 0 : busy_bytes / page_size));
    return error;
}

int checkpoint(struct store *store, enum checkpoint_kind kind)
{
    pthread_mutex_lock(&store->checkpoint_lock);
    int error = store_writable(store);
    if (error == 0) {
        if (kind == CHECKPOINT_LAST || has_pending(store))
            error = apply_pending(store, kind);
        while (error == 0 && kind != CHECKPOINT_ROUTINE && commit_would_free(store))
            error = commit(store);
        if (error == 0 && kind != CHECKPOINT_LAST && !store->compacting)
            error = give_back(store, kind == CHECKPOINT_IDLE);
        if (error < 0)
            (void)store_fail(store, error, "a checkpoint failed");
    }
    pthread_mutex_unlock(&store->checkpoint_lock);
    return error;
}
