/* The two threads of a writable store: one runs checkpoints, and one flushes the log in time. */
#ifndef ENGINE_STORE_WORKERS_H
#define ENGINE_STORE_WORKERS_H

#include "engine/store/state.h"

void workers_init(struct workers *workers);
void workers_destroy(struct workers *workers);
int workers_start(struct store *store);
void workers_stop(struct store *store);

/* These two need write_lock. Before a batch, waits while the pending changes are over budget. */
void workers_throttle(struct store *store);
/* After a batch. True if the caller must run a checkpoint, there being no thread to do it. */
bool workers_notify(struct store *store);

#endif
