#include "engine/checkpoint/fold.h"

#include <math.h>

enum {
    /*
     * A rehash has been paid for once it writes at most this many times the bytes that it adds.
     * Waiting longer would write less, but a scan of a few keys would meet more run pages.
     */
    PAID_FACTOR = 5,
    RECORD_BYTES_MIN = 128, /* smaller changes, such as deletions, count as this much */
    /*
     * A checkpoint that would patch less than this share of the policy's `staging_from`, as 64
     * changes do by default, leaves no run page that holds next to nothing.
     */
    FEW_CHANGES_SHARE = 64,
    /* The rest of the format's limits is for when there is no space to fold. */
    GROUP_STAGED_MAX = FORMAT_GROUP_STAGED_MAX / 2,
    GROUP_RUN_PAGES_MAX = FORMAT_GROUP_RUN_PAGES_MAX * 3 / 4,
    /* Run pages may take this many times the stage's budget of RAM on the device. */
    SPACE_FOR_MEMORY = 64,
    /*
     * Folding keeps the stage so small that this many times it could still be stored, so it shrinks
     * steadily as an image fills. Staging stops only well below that, since a checkpoint then
     * rehashes every group that has both changes and staged records. The reserve does not count
     * for that: most of it is then held for the very changes that would be staged.
     */
    FOLDING_HEADROOM = 4,
    STAGING_HEADROOM = 2,
    /* A change that is not staged writes its page twice, and now and then overflows it. */
    PAGES_FOR_A_PATCH = 3,
};

static const double far_over = 1.25;

static uint64_t run_bytes(const struct update *update)
{
    return update_catalog(update)->stage.live_pages * update->core->image.page_size;
}

/* The bytes of run pages that leave so much headroom beside `reserved`. It may be negative. */
static double room_for_runs(struct core *core, uint64_t reserved_pages, double headroom)
{
    const double spare = (double)space_usage(&core->space).obtainable -
                         (double)(reserved_pages * core->image.page_size);
    return spare / headroom - (double)core->options.pending_bytes;
}

/* Each record's share of a rehash, once the index is full and folding goes round the groups. */
static double crowded_cost(const struct fold_shape *shape)
{
    const uint64_t capacity = stage_capacity(stage_budget(shape->pending_bytes), shape->groups);
    return (double)shape->pages * shape->page_size / (2 * (double)capacity + 1);
}

static bool beats_patching(const struct fold_shape *shape)
{
    return crowded_cost(shape) < PAGES_FOR_A_PATCH * shape->page_size;
}

double fold_forecast(const struct fold_shape *shape, double record_bytes)
{
    const double bytes = (double)shape->pages * shape->page_size;
    /* Every checkpoint rehashes all of a small store. */
    if (bytes < STORE_DEFAULT_STAGING_FROM)
        return record_bytes * (1 + 2 * bytes / (double)shape->pending_bytes);
    if (!beats_patching(shape))
        return PAGES_FOR_A_PATCH * shape->page_size;
    return record_bytes +
           fmax(PAID_FACTOR * fmax(record_bytes, RECORD_BYTES_MIN), crowded_cost(shape));
}

bool staging_is_allowed(const struct update *update)
{
    const struct core *core = update->core;
    const struct store_policy *policy = &core->options.policy;
    const struct header_totals totals = header_totals(update_catalog(update)->header);
    const struct fold_shape shape = {totals.groups, totals.pages, core->image.page_size,
                                     core->options.pending_bytes};
    return core->image.bucket_map.buckets == 0 && !core->options.salvage &&
           !policy->write_through && journal_job(core->journal) == JOB_NONE &&
           shape.pages * shape.page_size >= policy->staging_from &&
           (policy->paid_bytes != 0 || beats_patching(&shape)) &&
           (double)run_bytes(update) <= room_for_runs(update->core, 0, STAGING_HEADROOM);
}

/* How many records like its present changes pay for the group's rehash. */
static uint64_t paying_records(const struct update *update)
{
    const struct records *changes = &update->changes;
    const uint64_t mean = records_bytes(changes->items, changes->count) / changes->count;
    const uint64_t chosen = update->core->options.policy.paid_bytes;
    return group_extent(&update->core->image, &update->view.group).length /
           (chosen != 0 ? chosen : PAID_FACTOR * max_u64(mean, RECORD_BYTES_MIN));
}

bool staging_is_cheaper(const struct update *update, uint64_t all_changes, bool put_off)
{
    const struct staged *staged =
        stage_find(&update_catalog(update)->stage, update->view.group.offset);
    const uint64_t enough = paying_records(update);
    if (staged == NULL)
        return all_changes * update->core->image.page_size >=
                   update->core->options.policy.staging_from / FEW_CHANGES_SHARE &&
               update->changes.count < enough;
    return (put_off ? 0 : staged->count) + update->changes.count < enough &&
           staged->count + update->changes.count <= GROUP_STAGED_MAX &&
           staged->run_pages < GROUP_RUN_PAGES_MAX;
}

static bool is_over(const struct update *update, double budget, double room)
{
    const struct stage *stage = &update_catalog(update)->stage;
    return stage->records > 0 &&
           ((double)stage_memory(stage) > budget ||
            (double)run_bytes(update) > fmin(room, SPACE_FOR_MEMORY * budget) ||
            stage->live_pages > FORMAT_RUN_PAGES_MAX / 4);
}

/* Copies the fence of the first group that has the oldest staged record. */
static struct slice find_oldest(const struct catalog *catalog, uint8_t fence[FORMAT_KEY_MAX])
{
    const struct stage *stage = &catalog->stage;
    struct header_entry entry = {.high = slice_empty()};
    struct slice found = slice_empty();
    uint64_t oldest = UINT64_MAX;
    do {
        header_find(catalog->header, entry.high, &entry);
        const struct staged *staged = stage_find(stage, entry.group.offset);
        if (staged != NULL && stage->pages[staged_page(staged->entries[0])].generation < oldest) {
            oldest = stage->pages[staged_page(staged->entries[0])].generation;
            found = slice_copy(fence, entry.low);
        }
    } while (entry.high.length > 0);
    return found;
}

/*
 * Going round the groups in key order frees run pages as it goes. It also comes to each group when
 * that has waited longest, and so has about twice as many records as the average one.
 */
int fold(struct update *update, enum fold_goal goal, bool *paused)
{
    struct core *core = update->core;
    const struct catalog *catalog = update_catalog(update);
    /* A repair folds only the groups that it must. */
    if (core->options.salvage)
        return 0;
    const double memory = (double)stage_budget(core->options.pending_bytes);
    const double budget = goal == FOLD_ALL ? 0 : memory * (goal == FOLD_IF_FAR_OVER ? far_over : 1);
    /* Taken once, since the groups that folding replaces are not free before the next commit. */
    const double room =
        goal == FOLD_TO_BUDGET
            ? room_for_runs(core, reserve_needed(&core->reserve, RESERVE_NONE), FOLDING_HEADROOM)
            : INFINITY;
    if (!is_over(update, budget, room))
        return 0;
    uint8_t fence[FORMAT_KEY_MAX];
    struct slice key = find_oldest(catalog, fence);
    int error = 0;
    for (uint32_t ends = 0; error == 0 && !*paused && ends < 2 && is_over(update, budget, room);
         ends += key.length == 0) {
        error = journal_has_failed(core->journal) ? -EROFS : update_commit_if_due(update);
        update_choose(update, key);
        update->next_key = slice_empty();
        update->share = 0;
        if (error == 0 && stage_find(&catalog->stage, update->view.group.offset) != NULL)
            error = update_group(update);
        reserve_measure(&core->reserve, catalog);
        key = slice_copy(fence, update->view.high);
        *paused = error == 0 && !is_over(update, memory, INFINITY) &&
                  journal_is_nearly_full(core->journal);
    }
    return error == -ENOSPC && !journal_has_failed(core->journal) ? 0 : error;
}
