/* Batches: building them, writing their blobs, and handing them to the journal. */
#include <stdlib.h>

#include "engine/checkpoint/checkpoint.h"
#include "engine/disk/blob.h"
#include "engine/store/state.h"

enum {
    /* Other writers may take what a checkpoint has freed before this one gets to it. */
    RECLAIM_TRIES = 2,
    RETAINED_BYTES = 1 << 20, /* of an idle batch's buffer */
};

struct store_batch {
    struct core *core;
    struct writer record; /* room for the log's header, then the operations */
    struct operation_totals totals;
    struct extent_list blobs; /* written, and the batch's to give back */
    uint64_t where;           /* its blobs go */
    struct extent avoided;    /* and where they do not */
    size_t claims;
    enum reserve_use reserve_use;
    int error;
};

int store_batch_create(struct store *store, struct store_batch **out)
{
    *out = calloc(1, sizeof **out);
    if (*out == NULL)
        return -ENOMEM;
    (*out)->core = &store->core;
    return 0;
}

void store_batch_reset(struct store_batch *batch)
{
    while (batch->blobs.count > 0)
        space_release(&batch->core->space, batch->blobs.items[--batch->blobs.count]);
    if (batch->record.failed || batch->record.capacity > RETAINED_BYTES)
        writer_release(&batch->record);
    batch->record.length = 0;
    batch->totals = (struct operation_totals){0};
    batch->where = SPACE_ANYWHERE;
    batch->claims = 0;
    batch->reserve_use = RESERVE_NONE;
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
        batch->error = operation_check(&batch->core->image, operation);
    if (batch->error < 0)
        return;
    if (batch->record.length == 0)
        (void)writer_extend(&batch->record, LOG_HEADER);
    operation_encode(&batch->record, operation);
    operation_totals_add(&batch->totals, operation);
    batch->claims += operation->code == BATCH_CLAIM;
    if (batch->record.failed)
        batch->error = -ENOMEM;
    else if (batch->record.length > STORE_BATCH_MAX)
        batch->error = -E2BIG;
}

void store_batch_put(struct store_batch *batch, struct slice key, struct slice value)
{
    uint8_t buffer[FORMAT_KEY_MAX + 1];
    key = stored_key(&batch->core->image, key, buffer);
    add(batch, &(struct operation){.code = BATCH_PUT, .key = key, .value = value});
}

void store_batch_delete(struct store_batch *batch, struct slice key)
{
    uint8_t buffer[FORMAT_KEY_MAX + 1];
    key = stored_key(&batch->core->image, key, buffer);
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
    batch->reserve_use = RESERVE_ALL;
}

void store_batch_use_margin(struct store_batch *batch)
{
    if (batch->reserve_use == RESERVE_NONE)
        batch->reserve_use = RESERVE_MARGIN;
}

void store_batch_set_place(struct store_batch *batch, uint64_t where)
{
    batch->where = where;
}

/* Runs `attempt`, and again after a checkpoint if it finds no space. */
static int with_reclaim(struct store_batch *batch, int (*attempt)(struct store_batch *, void *),
                        void *context)
{
    int error = attempt(batch, context);
    for (uint32_t i = 0;
         error == -ENOSPC && !journal_has_failed(batch->core->journal) && i < RECLAIM_TRIES; i++) {
        error = checkpoint(batch->core, CHECKPOINT_RECLAIM);
        if (error == 0)
            error = attempt(batch, context);
    }
    return error;
}

/* Holds each place that it must avoid until it has found another. */
static int allocate_blob(struct store_batch *batch, uint64_t keep, struct store_blob *blob)
{
    struct space *space = &batch->core->space;
    struct extent_list held = {0};
    struct extent place = blob_extent(blob);
    int error;
    while ((error = space_allocate_at(space, batch->where, place.length, keep, &place.offset)) ==
               0 &&
           place.offset < extent_end(batch->avoided) && extent_end(place) > batch->avoided.offset) {
        if ((error = extent_list_push(&held, place)) < 0) {
            space_release(space, place);
            break;
        }
    }
    while (held.count > 0)
        space_release(space, held.items[--held.count]);
    extent_list_release(&held);
    blob->offset = place.offset;
    return error;
}

static int place_blob(struct store_batch *batch, void *context)
{
    struct core *core = batch->core;
    struct store_blob *blob = context;
    /* A blob is no use without room for the record that will name it. */
    const struct operation_totals record = {.puts = batch->totals.puts + 1,
                                            .put_bytes = core->image.record_max};
    /* The margin is not for blobs. */
    const enum reserve_use use = batch->reserve_use == RESERVE_ALL ? RESERVE_ALL : RESERVE_NONE;
    const uint64_t keep =
        reserve_needed(&core->reserve, use) + reserve_for_changes(&core->reserve, &record);
    const int error = journal_writable(core->journal);
    return error < 0 ? error : allocate_blob(batch, keep, blob);
}

int store_batch_write_blob(struct store_batch *batch, struct slice bytes, struct store_blob *out)
{
    struct core *core = batch->core;
    if (bytes.length == 0 || bytes.length > STORE_BLOB_MAX)
        return bytes.length == 0 ? -EINVAL : -E2BIG;
    struct store_blob blob = {.length = (uint32_t)bytes.length,
                              .tag = journal_next_tag(core->journal)};
    int error = extent_list_reserve(&batch->blobs);
    if (error == 0)
        error = batch->where == SPACE_ANYWHERE ? with_reclaim(batch, place_blob, &blob)
                                               : place_blob(batch, &blob);
    if (error < 0)
        return error;
    const struct extent padding = space_take_padding(&core->space, blob_extent(&blob),
                                                     reserve_needed(&core->reserve, RESERVE_NONE));
    error = blob_write(&core->image, &blob, bytes.data, (size_t)padding.length); /* D2 */
    space_release(&core->space, padding);
    if (error < 0) {
        space_release(&core->space, blob_extent(&blob));
        return error;
    }
    device_start_flush(core->image.io.device, blob.offset, blob_extent(&blob).length);
    (void)extent_list_push(&batch->blobs, blob_extent(&blob));
    add(batch, &(struct operation){.code = BATCH_CLAIM, .blob = blob});
    *out = blob;
    return 0;
}

int store_batch_write_blob_apart(struct store_batch *batch, struct slice bytes,
                                 const struct store_blob *other, uint64_t distance, uint64_t below,
                                 struct store_blob *out)
{
    const uint64_t where = batch->where;
    if (blob_is_valid(other)) {
        const uint64_t from = other->offset - min_u64(other->offset, distance);
        batch->avoided = (struct extent){from, extent_end(blob_extent(other)) + distance - from};
    }
    batch->where = below;
    const int error = store_batch_write_blob(batch, bytes, out);
    batch->where = where;
    batch->avoided = (struct extent){0};
    return error;
}

static int try_apply(struct store_batch *batch, void *context)
{
    struct journal_batch entry = {.record = batch->record.data,
                                  .length = batch->record.length,
                                  .totals = batch->totals,
                                  .reserve_use = batch->reserve_use};
    bool *checkpoint_due = context;
    ASSERT(batch->claims == batch->blobs.count); /* D2: each blob that it claims is written */
    const int error = journal_apply(batch->core->journal, &entry);
    /* Even a write that fails may have arrived, so the blobs are the log's from then on. */
    if (entry.sent)
        batch->blobs.count = batch->claims = 0;
    *checkpoint_due = entry.checkpoint_due;
    return error;
}

int store_apply(struct store_batch *batch)
{
    bool checkpoint_due = false;
    int error = first_error(journal_writable(batch->core->journal), batch->error);
    if (error == 0 && batch->record.length > 0)
        error = array_reserve(&batch->record.data, &batch->record.capacity,
                              batch->record.length + LOG_PADDING, 1);
    if (error == 0 && batch->record.length > 0)
        error = with_reclaim(batch, try_apply, &checkpoint_due);
    store_batch_reset(batch);
    /* The batch stands whatever comes of this; a failure shows in the next call. */
    if (checkpoint_due)
        (void)checkpoint(batch->core, CHECKPOINT_ROUTINE);
    return error;
}

int store_sync(struct store *store)
{
    return journal_sync(store->core.journal);
}

int store_checkpoint(struct store *store)
{
    return checkpoint(&store->core, CHECKPOINT_RECLAIM);
}

int store_add_features(struct store *store, uint32_t refuse)
{
    struct core *core = &store->core;
    committer_lock(core->committer);
    int error = journal_writable(core->journal);
    uint32_t *mask = &committer_superblock(core->committer)->application_features.refuse;
    if (error == 0 && (*mask & refuse) != refuse) {
        *mask |= refuse;
        if ((error = commit(core->committer)) < 0)
            (void)journal_fail(core->journal, error, "a commit failed");
        else
            store->added_features |= refuse;
    }
    committer_unlock(core->committer);
    return error;
}

int store_fold(struct store *store)
{
    return checkpoint(&store->core, CHECKPOINT_FOLD);
}
