#include "engine/store/workers.h"

#include <errno.h>
#include <math.h>
#include <signal.h>
#include <time.h>

#include "engine/commit/checkpoint.h"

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

/* Freed blobs count, as their space waits for the checkpoint too. */
static double share_of(const struct store *store, const struct pending *table)
{
    const struct pending_totals totals = pending_totals(table);
    return (double)max_u64(totals.bytes, totals.tally.freed_bytes / 2) /
           (double)store->options.pending_bytes;
}

static bool is_due(const struct store *store)
{
    return share_of(store, store->active) >= due_share;
}

static double allowed_share(const struct store *store)
{
    if (store->frozen == NULL)
        return active_share_max;
    const double frozen = fmin(share_of(store, store->frozen), active_share_max);
    return fmin(1 - frozen, active_share_max) * (0.25 + 0.75 * store->workers.done);
}

static void want_checkpoint(struct workers *workers)
{
    if (!workers->checkpoint_wanted)
        pthread_cond_signal(&workers->wake_checkpointer);
    workers->checkpoint_wanted = true;
}

void workers_throttle(struct store *store)
{
    struct workers *workers = &store->workers;
    while (workers->count > 0 && !store->failed &&
           share_of(store, store->active) >= allowed_share(store)) {
        if (is_due(store))
            want_checkpoint(workers);
        pthread_cond_wait(&workers->progress, &store->write_lock);
    }
}

bool workers_notify(struct store *store)
{
    struct workers *workers = &store->workers;
    const bool due = is_due(store);
    if (workers->count == 0)
        return due || store->options.policy.write_through;
    if (due)
        want_checkpoint(workers);
    if (workers->flusher_asleep)
        pthread_cond_signal(&workers->wake_flusher);
    workers->flusher_asleep = false;
    return false;
}

static void *run_checkpoints(void *context)
{
    struct store *store = context;
    struct workers *workers = &store->workers;
    pthread_mutex_lock(&store->write_lock);
    while (!workers->stopping) {
        if (!workers->checkpoint_wanted || store->failed) {
            pthread_cond_wait(&workers->wake_checkpointer, &store->write_lock);
            continue;
        }
        const bool idle = workers->flusher_asleep;
        pthread_mutex_unlock(&store->write_lock);
        (void)checkpoint(store, idle ? CHECKPOINT_IDLE : CHECKPOINT_ROUTINE);
        pthread_mutex_lock(&store->write_lock);
    }
    pthread_mutex_unlock(&store->write_lock);
    return NULL;
}

static void wait_until(struct store *store, const struct timespec *deadline)
{
    struct workers *workers = &store->workers;
    while (!workers->stopping &&
           pthread_cond_timedwait(&workers->wake_flusher, &store->write_lock, deadline) == 0)
        continue;
}

/* Flushes each tick while batches come. After a tick with none it has them checkpointed, and
 * sleeps. */
static void *run_flushes(void *context)
{
    struct store *store = context;
    struct workers *workers = &store->workers;
    struct timespec tick = {0};
    uint64_t seen = 0;
    pthread_mutex_lock(&store->write_lock);
    while (!workers->stopping) {
        if (workers->flusher_asleep) {
            pthread_cond_wait(&workers->wake_flusher, &store->write_lock);
            continue;
        }
        if (tick.tv_sec == 0)
            (void)clock_gettime(CLOCK_MONOTONIC, &tick);
        tick.tv_sec += TICK_SECONDS;
        wait_until(store, &tick);
        if (workers->stopping)
            break;
        if (store->log.batches_end == seen) {
            want_checkpoint(workers);
            workers->flusher_asleep = true;
            tick.tv_sec = 0;
            continue;
        }
        seen = store->log.batches_end;
        (void)clock_gettime(CLOCK_MONOTONIC, &tick);
        pthread_mutex_unlock(&store->write_lock);
        (void)store_sync(store);
        pthread_mutex_lock(&store->write_lock);
    }
    pthread_mutex_unlock(&store->write_lock);
    return NULL;
}

void workers_init(struct workers *workers)
{
    *workers = (struct workers){
        .wake_checkpointer = PTHREAD_COND_INITIALIZER,
        .progress = PTHREAD_COND_INITIALIZER,
        .flusher_asleep = true,
    };
    pthread_condattr_t monotonic;
    pthread_condattr_init(&monotonic);
    pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
    pthread_cond_init(&workers->wake_flusher, &monotonic);
    pthread_condattr_destroy(&monotonic);
}

void workers_destroy(struct workers *workers)
{
    pthread_cond_destroy(&workers->wake_checkpointer);
    pthread_cond_destroy(&workers->wake_flusher);
    pthread_cond_destroy(&workers->progress);
}

int workers_start(struct store *store)
{
    struct workers *workers = &store->workers;
    void *(*const bodies[])(void *) = {run_checkpoints, run_flushes};
    /* Signals are the application's, so these threads take none. */
    sigset_t all;
    sigset_t old;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &old);
    pthread_mutex_lock(&store->write_lock);
    int error = 0;
    while (error == 0 && workers->count < 2) {
        error =
            -pthread_create(&workers->threads[workers->count], NULL, bodies[workers->count], store);
        workers->count += error == 0;
    }
    pthread_mutex_unlock(&store->write_lock);
    pthread_sigmask(SIG_SETMASK, &old, NULL);
    return error;
}

void workers_stop(struct store *store)
{
    struct workers *workers = &store->workers;
    pthread_mutex_lock(&store->write_lock);
    workers->stopping = true;
    pthread_cond_signal(&workers->wake_checkpointer);
    pthread_cond_signal(&workers->wake_flusher);
    pthread_mutex_unlock(&store->write_lock);
    while (workers->count > 0)
        pthread_join(workers->threads[--workers->count], NULL);
}
