/* The inside of the journal, for journal.c and pace.c alone. */
#ifndef ENGINE_CORE_JOURNAL_STATE_H
#define ENGINE_CORE_JOURNAL_STATE_H

#include <time.h>

#include "engine/core/journal.h"

struct pace {
    pthread_cond_t wake_checkpointer;
    pthread_cond_t wake_flusher;
    pthread_cond_t progress; /* of a checkpoint, for writers that wait */
    bool has_threads;
    bool checkpoint_wanted;
    bool flusher_asleep;
    double done;          /* the share of the frozen changes that is in its groups */
    struct timespec tick; /* the flusher's last, or zero after it has slept */
    uint64_t seen;        /* the log's `batches_end` at that tick */
};

struct journal {
    struct journal_setup setup;
    _Atomic enum journal_job job;
    _Atomic uint32_t next_tag;

    struct mutex lock;
    /* These two change under the lock, and are read without it. */
    _Atomic bool failed;
    _Atomic uint64_t registers[FORMAT_REGISTERS];
    struct log log GUARDED_BY(lock);
    struct extent_list old_chunks GUARDED_BY(lock);
    struct pending *active GUARDED_BY(lock);
    struct pending *frozen GUARDED_BY(lock); /* what the running checkpoint applies, or NULL */
    struct pace pace GUARDED_BY(lock);
};

void pace_init(struct pace *pace);
void pace_destroy(struct pace *pace);
/* Before a batch, waits while the pending changes are over budget. */
void pace_throttle(struct journal *journal) REQUIRES(journal->lock);
/* After a batch. True if the caller must run a checkpoint. */
bool pace_notify(struct journal *journal) REQUIRES(journal->lock);

#endif
