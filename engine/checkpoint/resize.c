/* Linear hashing: splits or joins buckets in turn, to keep their average near the target size. */
#include "engine/checkpoint/update.h"

/*
 * In shares of the target. Buckets that are yet to be split are twice the others, and should still
 * be single groups. The least values keep buckets of a page or two from going back and forth.
 */
static const double grow_share = 0.7;
static const double shrink_share = 0.3;
static const double grow_pages_min = 2.5;
static const double shrink_pages_min = 1.2;

/* Rebuilds the group at `position`, cut there, or joined there to the one before. */
static int rebuild_at(struct update *update, uint64_t position, bool join)
    REQUIRES(update->core->committer)
{
    struct core *core = update->core;
    uint8_t prefix[POSITION_BYTES];
    update_choose(update, position_prefix(position, prefix));
    if (!join && key_position(update->view.low) == position)
        return UPDATE_DECLINED;
    update->share = 0;
    update->cut = join ? 0 : position;
    update->join = join;
    const int result = update_rebuild(update, image_group_max(&core->image), join);
    update->cut = 0;
    update->join = false;
    reserve_measure(&core->reserve, update_catalog(update));
    return result;
}

/* UPDATE_DECLINED once the table has the right size. */
static int step(struct update *update) REQUIRES(update->core->committer)
{
    const struct core *core = update->core;
    const struct header_buckets buckets = header_buckets(update_catalog(update)->header);
    const double pages =
        (double)header_totals(update_catalog(update)->header).pages / (double)buckets.count;
    const double target = core->image.group_pages;
    int result = UPDATE_DECLINED;
    if (buckets.next != 0 && pages > grow_share * target && pages > grow_pages_min)
        result = rebuild_at(update, buckets.next, false);
    else if (buckets.last != 0 && (pages < shrink_share * target || pages < shrink_pages_min))
        result = rebuild_at(update, buckets.last, true);
    return result == 0 && header_buckets(update_catalog(update)->header).count == buckets.count
               ? UPDATE_DECLINED
               : result;
}

int update_buckets(struct update *update)
{
    int result = update->core->image.bucket_map.buckets > 0 ? 0 : UPDATE_DECLINED;
    while (result == 0 && (result = update_commit_if_due(update)) == 0)
        result = step(update);
    /* It can wait for room, or for a damaged group to be repaired. */
    const bool can_wait =
        (result == -ENOSPC || result == -EIO) && !journal_has_failed(update->core->journal);
    return result == UPDATE_DECLINED || can_wait ? 0 : result;
}
