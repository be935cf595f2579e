#include "engine/checkpoint/checkpoint.h"

#include "engine/checkpoint/fold.h"
#include "engine/checkpoint/spill.h"

enum {
    BUSY_PAGES = 2 * UPDATE_STEP_PAGES
};

/* Takes the changes of the group that the cursor is in. */
static int next_group(struct update *update, struct pending_cursor *cursor)
{
    struct core *core = update->core;
    update_choose(update, cursor->change.key);
    uint64_t put_bytes = 0;
    for (; cursor->node != NULL && slice_below(cursor->change.key, update->view.high);
         pending_next(cursor)) {
        const struct pending_change *change = &cursor->change;
        if (records_add(&update->changes, &core->image, change->key,
                        change->deleted ? NULL : &change->value) < 0)
            return -ENOMEM;
        if (!change->deleted)
            put_bytes += page_record_size(change->key.length, change->value.length);
    }
    update->next_key = cursor->node != NULL ? cursor->change.key : slice_empty();
    update->share = reserve_for_group(&core->reserve, put_bytes);
    return 0;
}

/* Stages the group's changes if `preferred`, or if it has no space to take in its staged records.
 */
static int stage_or_update(struct spill *spill, bool preferred)
    REQUIRES(spill->update->core->committer)
{
    struct update *update = spill->update;
    struct core *core = update->core;
    int result = preferred ? spill_group(spill, reserve_floor(&core->reserve, RESERVE_NONE))
                           : UPDATE_DECLINED;
    if (result == UPDATE_DECLINED) {
        result = update_group(spill->update);
        if (result != -ENOSPC ||
            stage_find(&update_catalog(update)->stage, update->view.group.offset) == NULL)
            return result;
        result = spill_group(spill, reserve_for_snapshot(&core->reserve));
    }
    if (result != 0)
        return result == UPDATE_DECLINED ? -ENOSPC : result;
    return update_note_deletions(update, &update->changes);
}

static int update_groups(struct spill *spill, const struct pending *changes,
                         enum checkpoint_kind kind) REQUIRES(spill->update->core->committer)
{
    struct update *update = spill->update;
    struct core *core = update->core;
    const uint64_t total = pending_totals(changes).operations.changes;
    const bool staging = kind != CHECKPOINT_FOLD && staging_is_allowed(update);
    uint64_t done = 0;
    int error = 0;
    for (struct pending_cursor cursor =
             pending_seek(changes, pending_visible(changes), slice_empty());
         error == 0 && cursor.node != NULL;) {
        error = update_commit_if_due(spill->update);
        if (error == 0)
            error = journal_has_failed(core->journal) ? -EROFS : next_group(update, &cursor);
        if (error == 0)
            error = stage_or_update(
                spill, staging && staging_is_cheaper(update, total, kind == CHECKPOINT_LAST));
        reserve_group_done(&core->reserve, update->share);
        reserve_measure(&core->reserve, update_catalog(update));
        done += update->changes.count;
        journal_note_progress(core->journal, (double)done / (double)total);
    }
    if (error == 0)
        error = spill_finish(spill);
    return error == 0 && done > 0 ? update_buckets(spill->update) : error;
}

static int apply_frozen(struct core *core, const struct freeze *freeze, enum checkpoint_kind kind)
    REQUIRES(core->committer)
{
    struct update update;
    struct spill spill = {.update = &update};
    ASSERT(journal_is_durable(core->journal, freeze)); /* D3 */
    int error = update_init(&update, core);
    update_assert_locked(spill.update);
    if (error == 0)
        error = update_groups(&spill, freeze->changes, kind);
    spill_release(&spill);
    update_destroy(&update);
    return error;
}

static int fold_stage(struct core *core, enum checkpoint_kind kind, bool *paused)
    REQUIRES(core->committer)
{
    struct update update;
    if (committer_catalog(core->committer)->stage.records == 0)
        return 0;
    const uint64_t folded = core->counters.folded;
    int error = update_init(&update, core);
    update_assert_locked(&update);
    const enum fold_goal goal = kind == CHECKPOINT_FOLD   ? FOLD_ALL
                                : kind == CHECKPOINT_LAST ? FOLD_IF_FAR_OVER
                                                          : FOLD_TO_BUDGET;
    if (error == 0)
        error = fold(&update, goal, paused);
    update_destroy(&update);
    return error < 0 || core->counters.folded == folded ? error : commit(core->committer);
}

static int apply_pending(struct core *core, enum checkpoint_kind kind) REQUIRES(core->committer)
{
    struct freeze freeze = {0};
    int error = journal_freeze(core->journal, committer_catalog(core->committer), &freeze);
    if (error == 0)
        error = journal_sync(core->journal);
    if (error == 0)
        error = committer_enter_batches(core->committer, &freeze);
    if (error == 0)
        error = apply_frozen(core, &freeze, kind);
    if (error == 0) {
        journal_drop_frozen(core->journal);
        error = committer_release_log(core->committer, &freeze, kind == CHECKPOINT_LAST);
        if (error == 0)
            error = commit(core->committer);
        core->counters.checkpoints++;
    }
    extent_list_release(&freeze.chunks);
    return error;
}

/* A fold that pauses for writers is left to the next checkpoint, unless it must be complete. */
static int apply_and_fold(struct core *core, enum checkpoint_kind kind) REQUIRES(core->committer)
{
    int error = 0;
    bool paused = false;
    do {
        paused = false;
        if (kind == CHECKPOINT_LAST || journal_has_changes(core->journal))
            error = apply_pending(core, kind);
        if (error == 0)
            error = fold_stage(core, kind, &paused);
    } while (error == 0 && paused && kind == CHECKPOINT_FOLD);
    return error;
}

/* A busy store keeps what its next checkpoints are likely to want. */
static int give_back(struct core *core, bool idle) REQUIRES(core->committer)
{
    const uint64_t page_size = core->image.page_size;
    const uint64_t busy_bytes = max_u64(BUSY_PAGES * page_size, space_size(&core->space) / 2);
    const int error = commit_trim(core->committer, idle ? page_size : busy_bytes);
    if (error == 0)
        space_punch(&core->space, reserve_needed(&core->reserve, RESERVE_NONE) +
                                      (idle ? 0 : busy_bytes / page_size));
    return error;
}

int checkpoint(struct core *core, enum checkpoint_kind kind)
{
    committer_lock(core->committer);
    int error = journal_writable(core->journal);
    if (error == 0) {
        error = apply_and_fold(core, kind);
        if (error == 0 && kind != CHECKPOINT_ROUTINE)
            error = commit_until_all_is_free(core->committer);
        if (error == 0 && kind != CHECKPOINT_LAST && journal_job(core->journal) != JOB_COMPACTION)
            error = give_back(core, kind == CHECKPOINT_IDLE);
        if (error < 0)
            (void)journal_fail(core->journal, error, "a checkpoint failed");
    }
    committer_unlock(core->committer);
    return error;
}
