/* Linear hashing: splits or joins buckets in turn, to keep their average near the target size. */
#include "engine/commit/commit.h"
#include "engine/commit/update.h"
#include "engine/store/room.h"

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
{
    struct store *store = update->store;
    struct header_entry entry;
    uint8_t room[GRID_PREFIX];
    header_find(store->catalog.header, grid_prefix(position, room), &entry);
    if (!join && grid_position(entry.low) == position)
        return UPDATE_DECLINED;
    catalog_view(&store->catalog, &entry, &update->view);
    records_clear(&update->changes);
    update->share = 0;
    update->cut = join ? 0 : position;
    update->join = join;
    const int result = update_rebuild(update, image_group_max(&store->image), join);
    update->cut = 0;
    update->join = false;
    room_measure(store);
    return result;
}

/* UPDATE_DECLINED once the table has the right size. */
static int step(struct update *update)
{
    const struct store *store = update->store;
    const struct header_buckets buckets = header_buckets(store->catalog.header);
    const double pages = (double)header_totals(store->catalog.header).pages / (double)buckets.count;
    const double target = store->image.group_pages;
    int result = UPDATE_DECLINED;
    if (buckets.next != 0 && pages > grow_share * target && pages > grow_pages_min)
        result = rebuild_at(update, buckets.next, false);
    else if (buckets.last != 0 && (pages < shrink_share * target || pages < shrink_pages_min))
        result = rebuild_at(update, buckets.last, true);
    return result == 0 && header_buckets(store->catalog.header).count == buckets.count
               ? UPDATE_DECLINED
               : result;
}

int update_buckets(struct update *update)
{
    int result = update->store->image.grid.buckets > 0 ? 0 : UPDATE_DECLINED;
    while (result == 0 && (result = update_commit_if_due(update)) == 0)
        result = step(update);
    /* It can wait for room, or for a damaged group to be repaired. */
    const bool can_wait = (result == -ENOSPC || result == -EIO) && !update->store->failed;
    return result == UPDATE_DECLINED || can_wait ? 0 : result;
}
