/* The two threads of a writable store: one runs checkpoints, and one flushes the log in time. */
#ifndef ENGINE_CHECKPOINT_WORKERS_H
#define ENGINE_CHECKPOINT_WORKERS_H

#include "engine/core/core.h"

/* Starts zeroed. */
struct workers {
    pthread_t threads[2];
    uint32_t count;
};

/* workers_stop() follows, even after a failure. */
int workers_start(struct workers *workers, struct core *core);
void workers_stop(struct workers *workers, struct journal *journal);

#endif
