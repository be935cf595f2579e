#include <stdlib.h>

#include "engine/core/journal_state.h"

enum {
    CHUNK_MAX = 4 << 20
};

int journal_create(const struct journal_setup *setup, struct journal **out) UNSHARED
{
    struct journal *journal = *out = malloc(sizeof *journal);
    if (journal == NULL)
        return -ENOMEM;
    *journal = (struct journal){.setup = *setup, .lock = MUTEX_INITIALIZER};
    pace_init(&journal->pace);
    for (uint32_t i = 0; i < FORMAT_REGISTERS; i++)
        journal->registers[i] = setup->registers[i];
    const int error = pending_create(&journal->active);
    if (error == 0)
        locator_set_changes(setup->locator, journal->active, NULL);
    return error;
}

void journal_destroy(struct journal *journal) UNSHARED
{
    if (journal == NULL)
        return;
    pending_release(journal->active);
    pending_release(journal->frozen);
    extent_list_release(&journal->old_chunks);
    pace_destroy(&journal->pace);
    mutex_destroy(&journal->lock);
    free(journal);
}

/* With no `what`, it says nothing. */
static int fail(struct journal *journal, int error, const char *what) REQUIRES(journal->lock)
{
    if (!atomic_exchange(&journal->failed, true) && what != NULL)
        report(&journal->setup.image->io.reporter, "%s (%s); read-only until it is opened again",
               what, error_text(error));
    pthread_cond_broadcast(&journal->pace.progress);
    return error;
}

int journal_fail(struct journal *journal, int error, const char *what)
{
    mutex_lock(&journal->lock);
    (void)fail(journal, error, what);
    mutex_unlock(&journal->lock);
    return error;
}

void journal_abandon(struct journal *journal)
{
    (void)journal_fail(journal, 0, NULL);
}

bool journal_has_failed(const struct journal *journal)
{
    return journal->failed;
}

int journal_writable(const struct journal *journal)
{
    return journal->setup.read_only || journal->failed ? -EROFS : 0;
}

int journal_begin_job(struct journal *journal, enum journal_job job)
{
    enum journal_job none = JOB_NONE;
    ASSERT(job != JOB_NONE);
    return atomic_compare_exchange_strong(&journal->job, &none, job) ? 0 : -EBUSY;
}

void journal_end_job(struct journal *journal)
{
    ASSERT(journal->job != JOB_NONE);
    journal->job = JOB_NONE;
}

enum journal_job journal_job(const struct journal *journal)
{
    return journal->job;
}

/* Chunks double in length, but take only a small share of the pending budget or of what is left. */
static uint64_t next_chunk_length(struct journal *journal) REQUIRES(journal->lock)
{
    const struct journal_setup *setup = &journal->setup;
    const uint64_t available =
        reserve_available(setup->reserve, space_usage(setup->space).obtainable);
    const uint64_t most = min_u64(min_u64(CHUNK_MAX, setup->pending_bytes / 8), available / 16);
    return round_up(min_u64(2 * journal->log.end.chunk.length, most), FORMAT_UNIT);
}

/* Goes on in a chunk of `length` bytes, or failing that `least`. */
static int link_chunk(struct journal *journal, uint64_t where, uint64_t length, uint64_t least,
                      uint64_t keep) REQUIRES(journal->lock)
{
    struct extent chunk = {.length = max_u64(length, least)};
    int error = extent_list_reserve(&journal->old_chunks);
    if (error == 0)
        error = space_allocate_at(journal->setup.space, where, chunk.length, keep, &chunk.offset);
    if (error == -ENOSPC && chunk.length > least)
        return link_chunk(journal, where, least, least, keep);
    if (error < 0)
        return error;
    (void)extent_list_push(&journal->old_chunks, journal->log.end.chunk);
    ASSERT(!journal->failed); /* D9 */
    error = log_link(&journal->log, chunk);
    return error < 0 ? fail(journal, error, "the log could not be written") : 0;
}

int journal_move_log(struct journal *journal, uint64_t where)
{
    const struct journal_setup *setup = &journal->setup;
    mutex_lock(&journal->lock);
    int error = journal_writable(journal);
    if (error == 0)
        error = link_chunk(journal, where, 0, setup->image->page_size,
                           reserve_needed(setup->reserve, RESERVE_ALL));
    mutex_unlock(&journal->lock);
    return error;
}

/* Secures the memory, the log space and the pages that the batch will need. */
static int admit(struct journal *journal, const struct journal_batch *batch) REQUIRES(journal->lock)
{
    const struct journal_setup *setup = &journal->setup;
    struct operation_totals total = pending_totals(journal->active).operations;
    total.puts += batch->totals.puts;
    total.put_bytes += batch->totals.put_bytes;
    total.delete_bytes += batch->totals.delete_bytes;
    total.blobs += batch->totals.blobs;
    const uint64_t keep = reserve_needed_with(setup->reserve, batch->reserve_use, &total);
    const int error = pending_prepare(journal->active, batch->length, &batch->totals);
    if (error < 0 || log_has_room(&journal->log, batch->length))
        return error < 0 ? error : space_ensure(setup->space, keep);
    /* Out of a compaction's way, or each chunk would leave a hole among what it has packed. */
    return link_chunk(journal, journal->job == JOB_COMPACTION ? SPACE_HIGH : SPACE_ANYWHERE,
                      next_chunk_length(journal),
                      max_u64(log_chunk_for(batch->length), setup->image->page_size), keep);
}

/* Makes a batch visible, once pending_prepare() has secured its memory. */
static void publish(struct journal *journal, uint64_t sequence, struct slice operations)
    REQUIRES(journal->lock)
{
    pending_add(journal->active, sequence, operations);
    struct reader reader = reader_of(operations);
    for (struct operation operation; operation_next(&reader, &operation);)
        if (operation.code == BATCH_REGISTER)
            journal->registers[operation.index] = operation.number;
    const struct operation_totals totals = pending_totals(journal->active).operations;
    reserve_set_active(journal->setup.reserve, &totals);
}

static int append(struct journal *journal, struct journal_batch *batch) REQUIRES(journal->lock)
{
    const uint64_t sequence = journal->log.end.sequence;
    ASSERT(!journal->failed); /* D9 */
    batch->sent = true;
    const int error = log_append(&journal->log, batch->record, batch->length);
    if (error < 0)
        return fail(journal, error, "the log could not be written");
    ASSERT(journal->log.batches_end == sequence + 1); /* D1 */
    publish(journal, sequence, slice_of(batch->record + LOG_HEADER, batch->length - LOG_HEADER));
    return 0;
}

int journal_apply(struct journal *journal, struct journal_batch *batch)
{
    ASSERT(batch->length > LOG_HEADER);
    mutex_lock(&journal->lock);
    pace_throttle(journal);
    int error = journal->job == JOB_LOAD ? -EBUSY : journal_writable(journal);
    if (error == 0)
        error = admit(journal, batch);
    if (error == 0)
        error = append(journal, batch);
    if (error == 0)
        batch->checkpoint_due = pace_notify(journal);
    mutex_unlock(&journal->lock);
    return error;
}

int journal_sync(struct journal *journal)
{
    mutex_lock(&journal->lock);
    const uint64_t end = journal->log.end.sequence;
    const bool needed = journal->log.batches_end > journal->log.flushed;
    mutex_unlock(&journal->lock);
    if (!needed)
        return 0;

    int error = io_flush(&journal->setup.image->io);
    if (error < 0)
        return journal_fail(journal, error, "a flush failed");
    mutex_lock(&journal->lock);
    /* The batches are durable even if the mark is not written. */
    if (journal->failed)
        journal->log.flushed = max_u64(journal->log.flushed, end);
    else if ((error = log_mark(&journal->log, end)) < 0)
        (void)fail(journal, error, "the log could not be written");
    mutex_unlock(&journal->lock);
    return 0;
}

uint64_t journal_register(const struct journal *journal, uint32_t index)
{
    ASSERT(index < FORMAT_REGISTERS);
    return journal->registers[index];
}

uint32_t journal_next_tag(struct journal *journal)
{
    return journal->next_tag++;
}

struct journal_usage journal_usage(struct journal *journal)
{
    mutex_lock(&journal->lock);
    const struct pending_totals active = pending_totals(journal->active);
    const struct pending_totals frozen =
        journal->frozen != NULL ? pending_totals(journal->frozen) : (struct pending_totals){0};
    mutex_unlock(&journal->lock);
    return (struct journal_usage){active.bytes + frozen.bytes,
                                  active.operations.put_bytes + frozen.operations.put_bytes,
                                  active.operations.freed_bytes};
}

bool journal_has_changes(struct journal *journal)
{
    mutex_lock(&journal->lock);
    const bool any = pending_visible(journal->active) > 0 || journal->old_chunks.count > 0;
    journal->pace.checkpoint_wanted = journal->pace.checkpoint_wanted && any;
    mutex_unlock(&journal->lock);
    return any;
}

int journal_freeze(struct journal *journal, const struct catalog *catalog, struct freeze *out)
{
    struct pending *fresh = NULL;
    const int error = pending_create(&fresh);
    if (error < 0)
        return error;
    mutex_lock(&journal->lock);
    ASSERT(journal->frozen == NULL);
    *out = (struct freeze){.changes = journal->active,
                           .log = journal->log.end,
                           .batches_end = journal->log.batches_end,
                           .chunks = journal->old_chunks};
    journal->old_chunks = (struct extent_list){0};
    for (uint32_t i = 0; i < FORMAT_REGISTERS; i++)
        out->registers[i] = journal->registers[i];
    reserve_freeze(journal->setup.reserve);
    reserve_measure(journal->setup.reserve, catalog);
    journal->pace.done = 0;
    journal->pace.checkpoint_wanted = false;
    journal->frozen = journal->active;
    journal->active = fresh;
    locator_set_changes(journal->setup.locator, journal->active, journal->frozen);
    pthread_cond_broadcast(&journal->pace.progress);
    mutex_unlock(&journal->lock);
    return 0;
}

bool journal_is_durable(struct journal *journal, const struct freeze *freeze)
{
    return journal_log(journal).flushed >= freeze->batches_end;
}

void journal_note_progress(struct journal *journal, double done)
{
    mutex_lock(&journal->lock);
    journal->pace.done = done;
    pthread_cond_broadcast(&journal->pace.progress);
    mutex_unlock(&journal->lock);
}

void journal_drop_frozen(struct journal *journal)
{
    mutex_lock(&journal->lock);
    struct pending *frozen = journal->frozen;
    journal->frozen = NULL;
    locator_set_changes(journal->setup.locator, journal->active, NULL);
    reserve_drop_frozen(journal->setup.reserve);
    pthread_cond_broadcast(&journal->pace.progress);
    mutex_unlock(&journal->lock);
    pending_release(frozen);
}

bool journal_has_frozen(struct journal *journal)
{
    mutex_lock(&journal->lock);
    const bool has = journal->frozen != NULL;
    mutex_unlock(&journal->lock);
    return has;
}

void journal_set_log(struct journal *journal, const struct log *log, struct extent_list *chunks)
{
    mutex_lock(&journal->lock);
    /* Tags start afresh with each log, so that they differ from those of earlier blobs. */
    if (log->nonce != journal->log.nonce)
        journal->next_tag = (uint32_t)log->nonce;
    journal->log = *log;
    if (chunks != NULL) {
        extent_list_release(&journal->old_chunks);
        journal->old_chunks = *chunks;
        *chunks = (struct extent_list){0};
    }
    mutex_unlock(&journal->lock);
}

struct log journal_log(struct journal *journal)
{
    mutex_lock(&journal->lock);
    const struct log log = journal->log;
    mutex_unlock(&journal->lock);
    return log;
}

const struct extent_list *journal_old_chunks(struct journal *journal) UNSHARED
{
    return &journal->old_chunks;
}

int journal_add_unlogged(struct journal *journal, uint64_t sequence, struct slice operations,
                         const struct operation_totals *totals)
{
    mutex_lock(&journal->lock);
    const int error = pending_prepare(journal->active, operations.length, totals);
    if (error == 0)
        publish(journal, sequence, operations);
    mutex_unlock(&journal->lock);
    return error;
}

const struct pending *journal_active(struct journal *journal) UNSHARED
{
    return journal->active;
}
