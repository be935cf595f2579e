#include "engine/checkpoint/workers.h"

#include <signal.h>

#include "engine/checkpoint/checkpoint.h"

static void *run_checkpoints(void *context)
{
    struct core *core = context;
    for (bool idle = false; journal_await_checkpoint(core->journal, &idle);)
        (void)checkpoint(core, idle ? CHECKPOINT_IDLE : CHECKPOINT_ROUTINE);
    return NULL;
}

static void *run_flushes(void *context)
{
    struct journal *journal = ((struct core *)context)->journal;
    while (journal_await_flush(journal))
        (void)journal_sync(journal);
    return NULL;
}

int workers_start(struct workers *workers, struct core *core)
{
    void *(*const bodies[])(void *) = {run_checkpoints, run_flushes};
    /* Signals are the application's, so these threads take none. */
    sigset_t all;
    sigset_t old;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &old);
    journal_start_pacing(core->journal);
    int error = 0;
    while (error == 0 && workers->count < 2) {
        error =
            -pthread_create(&workers->threads[workers->count], NULL, bodies[workers->count], core);
        workers->count += error == 0;
    }
    pthread_sigmask(SIG_SETMASK, &old, NULL);
    return error;
}

void workers_stop(struct workers *workers, struct journal *journal)
{
    journal_stop_pacing(journal);
    while (workers->count > 0)
        pthread_join(workers->threads[--workers->count], NULL);
}
