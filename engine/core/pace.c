/* When checkpoints and flushes are due, and how writers are slowed to match them. */
#include <math.h>

#include "engine/core/journal_state.h"

enum {
    TICK_SECONDS = 3 /* leaves the flush itself two of the five seconds promised */
};

/*
 * Shares of the budget. A checkpoint may rewrite every group, however few changes it has, so it
 * waits until they fill most of it. While it runs, the next ones may fill the rest, but only in
 * step with its progress: writers that outrun it are slowed evenly instead of being stopped at the
 * end.
 */
static const double due_share = 0.7;
static const double active_share_max = 0.8;

void pace_init(struct pace *pace)
{
    *pace = (struct pace){
        .wake_checkpointer = PTHREAD_COND_INITIALIZER,
        .progress = PTHREAD_COND_INITIALIZER,
        .flusher_asleep = true,
    };
    pthread_condattr_t monotonic;
    pthread_condattr_init(&monotonic);
    pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
    pthread_cond_init(&pace->wake_flusher, &monotonic);
    pthread_condattr_destroy(&monotonic);
}

void pace_destroy(struct pace *pace)
{
    pthread_cond_destroy(&pace->wake_checkpointer);
    pthread_cond_destroy(&pace->wake_flusher);
    pthread_cond_destroy(&pace->progress);
}

/* Freed blobs count, as their space waits for the checkpoint too. The stage shares the budget. */
static double share_of(const struct journal *journal, const struct pending *table)
{
    const struct pending_totals totals = pending_totals(table);
    const uint64_t budget = journal->setup.pending_bytes;
    const uint64_t stage = min_u64(reserve_stage_memory(journal->setup.reserve), budget / 2);
    return (double)max_u64(totals.bytes, totals.operations.freed_bytes / 2) /
           (double)(budget - stage);
}

static bool is_due(struct journal *journal) REQUIRES(journal->lock)
{
    return share_of(journal, journal->active) >= due_share;
}

static double allowed_share(struct journal *journal) REQUIRES(journal->lock)
{
    if (journal->frozen == NULL)
        return active_share_max;
    const double frozen = fmin(share_of(journal, journal->frozen), active_share_max);
    return fmin(1 - frozen, active_share_max) * (0.25 + 0.75 * journal->pace.done);
}

static void want_checkpoint(struct pace *pace)
{
    if (!pace->checkpoint_wanted)
        pthread_cond_signal(&pace->wake_checkpointer);
    pace->checkpoint_wanted = true;
}

void pace_throttle(struct journal *journal)
{
    while (journal->pace.has_threads && !journal->failed &&
           share_of(journal, journal->active) >= allowed_share(journal)) {
        if (is_due(journal))
            want_checkpoint(&journal->pace);
        mutex_wait(&journal->lock, &journal->pace.progress);
    }
}

bool pace_notify(struct journal *journal)
{
    struct pace *pace = &journal->pace;
    const bool due = is_due(journal);
    if (!pace->has_threads)
        return due || journal->setup.write_through;
    if (due)
        want_checkpoint(pace);
    if (pace->flusher_asleep)
        pthread_cond_signal(&pace->wake_flusher);
    pace->flusher_asleep = false;
    return false;
}

void journal_start_pacing(struct journal *journal)
{
    mutex_lock(&journal->lock);
    journal->pace.has_threads = true;
    mutex_unlock(&journal->lock);
}

void journal_stop_pacing(struct journal *journal)
{
    mutex_lock(&journal->lock);
    journal->pace.has_threads = false;
    pthread_cond_signal(&journal->pace.wake_checkpointer);
    pthread_cond_signal(&journal->pace.wake_flusher);
    mutex_unlock(&journal->lock);
}

bool journal_await_checkpoint(struct journal *journal, bool *idle)
{
    mutex_lock(&journal->lock);
    while (journal->pace.has_threads && (!journal->pace.checkpoint_wanted || journal->failed))
        mutex_wait(&journal->lock, &journal->pace.wake_checkpointer);
    *idle = journal->pace.flusher_asleep;
    const bool wanted = journal->pace.has_threads;
    mutex_unlock(&journal->lock);
    return wanted;
}

bool journal_is_nearly_full(struct journal *journal)
{
    mutex_lock(&journal->lock);
    const bool due = is_due(journal);
    mutex_unlock(&journal->lock);
    return due;
}

static void await_tick(struct journal *journal) REQUIRES(journal->lock)
{
    struct pace *pace = &journal->pace;
    while (pace->has_threads && pace->flusher_asleep)
        mutex_wait(&journal->lock, &pace->wake_flusher);
    if (pace->tick.tv_sec == 0)
        (void)clock_gettime(CLOCK_MONOTONIC, &pace->tick);
    pace->tick.tv_sec += TICK_SECONDS;
    while (pace->has_threads && mutex_wait_until(&journal->lock, &pace->wake_flusher, &pace->tick))
        continue;
}

/* Returns at each tick while batches come. A tick with none has them checkpointed, and sleeps. */
bool journal_await_flush(struct journal *journal)
{
    struct pace *pace = &journal->pace;
    mutex_lock(&journal->lock);
    await_tick(journal);
    while (pace->has_threads && journal->log.batches_end == pace->seen) {
        want_checkpoint(pace);
        pace->flusher_asleep = true;
        pace->tick.tv_sec = 0;
        await_tick(journal);
    }
    pace->seen = journal->log.batches_end;
    (void)clock_gettime(CLOCK_MONOTONIC, &pace->tick);
    const bool wanted = pace->has_threads;
    mutex_unlock(&journal->lock);
    return wanted;
}
