/* Batches: building them, admitting them, logging them and flushing them. */
#include <errno.h>
#include <stdlib.h>

#include "engine/commit/checkpoint.h"
#include "engine/store/blob.h"
#include "engine/store/room.h"
#include "engine/store/workers.h"
#include "engine/store/write.h"

enum {
    CHUNK_MAX = 4 << 20,
    /* Other writers may take what a checkpoint has freed before this one gets to it. */
    RECLAIM_TRIES = 2,
    RETAINED_BYTES = 1 << 20, /* of an idle batch's buffer */
};

struct store_batch {
    struct store *store;
    struct writer record; /* room for the log's header, then the operations */
    struct tally tally;
    struct extent_list blobs; /* written, and the batch's to give back */
    uint64_t where;           /* its blobs go */
    bool use_reserve;
    bool use_margin;
    int error;
};

int store_batch_create(struct store *store, struct store_batch **out)
{
    *out = calloc(1, sizeof **out);
    if (*out == NULL)
        return -ENOMEM;
    (*out)->store = store;
    return 0;
}

void store_batch_reset(struct store_batch *batch)
{
    while (batch->blobs.count > 0)
        space_release(&batch->store->space, batch->blobs.items[--batch->blobs.count]);
    if (batch->record.failed || batch->record.capacity > RETAINED_BYTES)
        writer_release(&batch->record);
    batch->record.length = 0;
    batch->tally = (struct tally){0};
    batch->where = SPACE_ANYWHERE;
    batch->use_reserve = batch->use_margin = false;
    batch->error = 0;
}

void store_batch_destroy(struct store_batch *batch)
{
    if (batch == NULL)
        return;
    store_batch_reset(batch);
    writer_release(&batch->record);
    extent_list_release(&batch->blobs);
    free(batch);
}

static void add(struct store_batch *batch, const struct operation *operation)
{
    if (batch->error == 0)
        batch->error = operation_check(&batch->store->image, operation);
    if (batch->error < 0)
        return;
    if (batch->record.length == 0)
        (void)writer_extend(&batch->record, LOG_HEADER);
    operation_encode(&batch->record, operation);
    tally_add(&batch->tally, operation);
    if (batch->record.failed)
        batch->error = -ENOMEM;
    else if (batch->record.length > STORE_BATCH_MAX)
        batch->error = -E2BIG;
}

void store_batch_put(struct store_batch *batch, struct slice key, struct slice value)
{
    uint8_t room[FORMAT_KEY_MAX + 1];
    key = store_stored_key(batch->store, key, room);
    add(batch, &(struct operation){.code = BATCH_PUT, .key = key, .value = value});
}

void store_batch_delete(struct store_batch *batch, struct slice key)
{
    uint8_t room[FORMAT_KEY_MAX + 1];
    key = store_stored_key(batch->store, key, room);
    add(batch, &(struct operation){.code = BATCH_DELETE, .key = key});
}

void store_batch_set_register(struct store_batch *batch, uint32_t index, uint64_t value)
{
    add(batch, &(struct operation){.code = BATCH_REGISTER, .index = index, .number = value});
}

void store_batch_free_blob(struct store_batch *batch, const struct store_blob *blob)
{
    add(batch, &(struct operation){.code = BATCH_FREE, .blob = *blob});
}

void store_batch_use_reserve(struct store_batch *batch)
{
    batch->use_reserve = true;
}

void store_batch_use_margin(struct store_batch *batch)
{
    batch->use_margin = true;
}

void batch_set_place(struct store_batch *batch, uint64_t where)
{
    batch->where = where;
}

/* Runs `attempt`, and again after a checkpoint if it finds no space. */
static int with_reclaim(struct store_batch *batch, int (*attempt)(struct store_batch *, void *),
                        void *context)
{
    int error = attempt(batch, context);
    for (uint32_t i = 0; error == -ENOSPC && !batch->store->failed && i < RECLAIM_TRIES; i++) {
        error = checkpoint(batch->store, CHECKPOINT_RECLAIM);
        if (error == 0)
            error = attempt(batch, context);
    }
    return error;
}

static int place_blob(struct store_batch *batch, void *context)
{
    struct store *store = batch->store;
    struct store_blob *blob = context;
    /* A blob is no use without room for the record that will name it. */
    const struct tally record = {.puts = batch->tally.puts + 1,
                                 .put_bytes = store->image.record_max};
    const uint64_t keep = room_needed(store, batch->use_reserve) + room_for_changes(store, &record);
    const int error = store_writable(store);
    return error < 0 ? error
                     : space_allocate_at(&store->space, batch->where, blob_extent(blob).length,
                                         keep, &blob->offset);
}

int store_batch_write_blob(struct store_batch *batch, struct slice bytes, struct store_blob *out)
{
    struct store *store = batch->store;
    if (bytes.length == 0 || bytes.length > STORE_BLOB_MAX)
        return bytes.length == 0 ? -EINVAL : -E2BIG;
    struct store_blob blob = {.length = (uint32_t)bytes.length, .tag = store->next_tag++};
    int error = extent_list_reserve(&batch->blobs);
    if (error == 0)
        error = batch->where == SPACE_ANYWHERE ? with_reclaim(batch, place_blob, &blob)
                                               : place_blob(batch, &blob);
    if (error < 0)
        return error;
    const struct extent padding =
        space_take_padding(&store->space, blob_extent(&blob), room_needed(store, false));
    error = blob_write(&store->image, &blob, bytes.data, (size_t)padding.length); /* D2 */
    space_release(&store->space, padding);
    if (error < 0) {
        space_release(&store->space, blob_extent(&blob));
        return error;
    }
    (void)extent_list_push(&batch->blobs, blob_extent(&blob));
    add(batch, &(struct operation){.code = BATCH_CLAIM, .blob = blob});
    *out = blob;
    return 0;
}

/* Chunks double in length, but take only a small share of the pending budget or of what is left. */
static uint64_t next_chunk_length(struct store *store)
{
    const struct space_usage usage = space_usage(&store->space);
    const uint64_t most = min_u64(min_u64(CHUNK_MAX, store->options.pending_bytes / 8),
                                  room_available(store, &usage) / 16);
    return round_up(min_u64(2 * store->log.end.chunk.length, most), FORMAT_UNIT);
}

/* Goes on in a chunk of `length` bytes, or failing that `least`. Needs write_lock. */
static int link_chunk(struct store *store, uint64_t where, uint64_t length, uint64_t least,
                      uint64_t keep)
{
    struct extent chunk = {.length = max_u64(length, least)};
    int error = extent_list_reserve(&store->old_chunks);
    if (error == 0)
        error = space_allocate_at(&store->space, where, chunk.length, keep, &chunk.offset);
    if (error == -ENOSPC && chunk.length > least)
        return link_chunk(store, where, least, least, keep);
    if (error < 0)
        return error;
    (void)extent_list_push(&store->old_chunks, store->log.end.chunk);
    error = log_link(&store->log, chunk);
    return error < 0 ? store_fail_locked(store, error, "the log could not be written") : 0;
}

int store_move_log(struct store *store, uint64_t where)
{
    pthread_mutex_lock(&store->write_lock);
    int error = store_writable(store);
    if (error == 0)
        error = link_chunk(store, where, 0, store->image.page_size, room_needed(store, true));
    pthread_mutex_unlock(&store->write_lock);
    return error;
}

/* Secures the memory, the log space and the pages that the batch will need. */
static int admit(struct store *store, const struct store_batch *batch)
{
    struct tally total = pending_totals(store->active).tally;
    total.puts += batch->tally.puts;
    total.put_bytes += batch->tally.put_bytes;
    total.blobs += batch->tally.blobs;
    const uint64_t margin = batch->use_margin && !batch->use_reserve ? room_margin(store) : 0;
    const uint64_t keep = room_floor(store, batch->use_reserve) - margin + store->room.frozen +
                          room_for_changes(store, &total);
    const int error = pending_prepare(store->active, batch->record.length, &batch->tally);
    if (error < 0 || log_has_room(&store->log, batch->record.length))
        return error < 0 ? error : space_ensure(&store->space, keep);
    /* Out of a compaction's way, or each chunk would leave a hole among what it has packed. */
    return link_chunk(store, store->compacting ? SPACE_HIGH : SPACE_ANYWHERE,
                      next_chunk_length(store),
                      max_u64(log_chunk_for(batch->record.length), store->image.page_size), keep);
}

void store_publish(struct store *store, uint64_t sequence, struct slice operations)
{
    pending_add(store->active, sequence, operations);
    struct reader reader = reader_of(operations);
    for (struct operation operation; operation_next(&reader, &operation);)
        if (operation.code == BATCH_REGISTER)
            store->registers[operation.index] = operation.number;
    const struct tally tally = pending_totals(store->active).tally;
    store->room.active = room_for_changes(store, &tally);
}

static int append(struct store *store, struct store_batch *batch)
{
    struct writer *record = &batch->record;
    const uint64_t sequence = store->log.end.sequence;
    /* Even a write that fails may have arrived, so the blobs are the log's from here on. */
    batch->blobs.count = 0;
    const int error = log_append(&store->log, record->data, record->length); /* D1 */
    if (error < 0)
        return store_fail_locked(store, error, "the log could not be written");
    store_publish(store, sequence,
                  slice_of(record->data + LOG_HEADER, record->length - LOG_HEADER));
    return 0;
}

static int try_apply(struct store_batch *batch, void *context)
{
    struct store *store = batch->store;
    bool *checkpoint_due = context;
    pthread_mutex_lock(&store->write_lock);
    workers_throttle(store);
    int error = store->loading ? -EBUSY : store_writable(store);
    if (error == 0)
        error = admit(store, batch);
    if (error == 0)
        error = append(store, batch);
    if (error == 0)
        *checkpoint_due = workers_notify(store);
    pthread_mutex_unlock(&store->write_lock);
    return error;
}

int store_apply(struct store_batch *batch)
{
    bool checkpoint_due = false;
    int error = first_error(store_writable(batch->store), batch->error);
    if (error == 0 && batch->record.length > 0)
        error = array_reserve(&batch->record.data, &batch->record.capacity,
                              batch->record.length + LOG_PADDING, 1);
    if (error == 0 && batch->record.length > 0)
        error = with_reclaim(batch, try_apply, &checkpoint_due);
    store_batch_reset(batch);
    /* The batch stands whatever comes of this; a failure shows in the next call. */
    if (checkpoint_due)
        (void)checkpoint(batch->store, CHECKPOINT_ROUTINE);
    return error;
}

int store_sync(struct store *store)
{
    pthread_mutex_lock(&store->write_lock);
    const uint64_t end = store->log.end.sequence;
    const bool needed = store->log.batches_end > store->log.flushed;
    pthread_mutex_unlock(&store->write_lock);
    if (!needed)
        return 0;

    int error = io_flush(&store->image.io);
    if (error < 0)
        return store_fail(store, error, "a flush failed");
    pthread_mutex_lock(&store->write_lock);
    /* The batches are durable even if the mark is not written. */
    if (store->failed)
        store->log.flushed = max_u64(store->log.flushed, end);
    else if ((error = log_mark(&store->log, end)) < 0)
        (void)store_fail_locked(store, error, "the log could not be written");
    pthread_mutex_unlock(&store->write_lock);
    return 0;
}

int store_checkpoint(struct store *store)
{
    return checkpoint(store, CHECKPOINT_RECLAIM);
}
