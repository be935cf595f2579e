/*
 * The journal keeps a batch from its acceptance until a checkpoint has moved it into its groups. It
 * owns the log, the tables of pending changes and the registers, and it decides whether the store
 * takes changes at all. Each function takes the journal's lock itself.
 *
 * New batches go into the *active* table. A checkpoint *freezes* that table and works through it,
 * while a new active one fills.
 */
#ifndef ENGINE_CORE_JOURNAL_H
#define ENGINE_CORE_JOURNAL_H

#include "engine/core/locator.h"
#include "engine/core/reserve.h"

struct journal;

/* The parts are borrowed. */
struct journal_setup {
    struct image *image;
    struct space *space;
    struct reserve *reserve;
    struct locator *locator;
    const uint64_t *registers; /* their first values */
    uint64_t pending_bytes;    /* the budget for both tables together */
    bool read_only;
    bool write_through; /* every batch makes a checkpoint due */
};

int journal_create(const struct journal_setup *setup, struct journal **out);
void journal_destroy(struct journal *journal);

/* ---- Whether changes are taken ---- */

/* Turns the store read-only, says why the first time, and returns `error`. */
int journal_fail(struct journal *journal, int error, const char *what);
/* The same, without a word. A running checkpoint stops at its next group. */
void journal_abandon(struct journal *journal);
bool journal_has_failed(const struct journal *journal);
/* 0, or -EROFS. */
int journal_writable(const struct journal *journal);

/* Long work, of which one can run at a time. */
enum journal_job {
    JOB_NONE,
    JOB_COMPACTION, /* the log keeps to the image's end, out of its way */
    JOB_LOAD,       /* batches give -EBUSY */
};

/* -EBUSY if a job is running. */
int journal_begin_job(struct journal *journal, enum journal_job job);
void journal_end_job(struct journal *journal);
enum journal_job journal_job(const struct journal *journal);

/* ---- Batches ---- */

struct journal_batch {
    uint8_t *record; /* as log_append() takes it */
    size_t length;
    struct operation_totals totals;
    enum reserve_use reserve_use;
    /* The results. */
    bool sent;           /* to the log, where it may have arrived even after a failure */
    bool checkpoint_due; /* the caller must run one, there being no thread to do it */
};

/* Logs the batch and makes it visible. It first waits while the tables are over their budget. */
int journal_apply(struct journal *journal, struct journal_batch *batch);
/* Makes every batch so far durable. */
int journal_sync(struct journal *journal);
/* Goes on with the log elsewhere, so that the next checkpoint frees where it is now. */
int journal_move_log(struct journal *journal, uint64_t where);
uint64_t journal_register(const struct journal *journal, uint32_t index);
/* A tag for a new blob. */
uint32_t journal_next_tag(struct journal *journal);

struct journal_usage {
    uint64_t memory;      /* of both tables */
    uint64_t put_bytes;   /* likewise */
    uint64_t freed_bytes; /* of blobs that the active changes free */
};

struct journal_usage journal_usage(struct journal *journal);

/* ---- Checkpoints, one at a time ---- */

/* The moment at which the changes were set aside. */
struct freeze {
    const struct pending *changes; /* until journal_drop_frozen() */
    struct log_position log;
    uint64_t batches_end;      /* as in struct log */
    struct extent_list chunks; /* of the log, that hold only these changes; the caller's to free */
    uint64_t registers[FORMAT_REGISTERS];
};

/* Whether a checkpoint would have anything to do. If not, none is wanted any more. */
bool journal_has_changes(struct journal *journal);
/* The reserve is measured against `catalog` in the same step. */
int journal_freeze(struct journal *journal, const struct catalog *catalog, struct freeze *out);
/* Whether the log is flushed as far as the frozen changes. */
bool journal_is_durable(struct journal *journal, const struct freeze *freeze);
/* `done` is the share of the frozen changes that is in its groups. */
void journal_note_progress(struct journal *journal, double done);
void journal_drop_frozen(struct journal *journal);
bool journal_has_frozen(struct journal *journal);

/* ---- The log's start and end, recovery and checks. No batch may come meanwhile. ---- */

/* Goes on with this log, and takes over the list of its earlier chunks, unless that is NULL. */
void journal_set_log(struct journal *journal, const struct log *log, struct extent_list *chunks);
struct log journal_log(struct journal *journal);
/* The log's chunks before its last, since the last freeze. */
const struct extent_list *journal_old_chunks(struct journal *journal);
/* Makes a batch visible without logging it. */
int journal_add_unlogged(struct journal *journal, uint64_t sequence, struct slice operations,
                         const struct operation_totals *totals);
const struct pending *journal_active(struct journal *journal);

/* ---- pace.c: when the background threads work ---- */

/* From now on those threads run checkpoints, and writers wait for them. */
void journal_start_pacing(struct journal *journal);
/* Makes the next two return false. */
void journal_stop_pacing(struct journal *journal);
/* Waits until a checkpoint is wanted. `idle` tells that no batch has come for some seconds. */
bool journal_await_checkpoint(struct journal *journal, bool *idle);
/* Whether so much is pending that writers will soon have to wait for a checkpoint. */
bool journal_is_nearly_full(struct journal *journal);
/* Waits until the log must be flushed. */
bool journal_await_flush(struct journal *journal);

#endif
