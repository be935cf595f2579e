#include "engine/core/reserve.h"

enum {
    RESERVE_PUTS = 8,
    RESERVE_LOG_PAGES = 12,
    MARGIN_PUTS = 3,
    MARGIN_LOG_PAGES = 4,
};

/* What going from a tightly hashed group to single pages can cost. */
static uint64_t slack(const struct reserve *reserve)
{
    return 2 + reserve->image->group_pages / 4;
}

uint64_t reserve_for_group(const struct reserve *reserve, uint64_t put_bytes)
{
    return put_bytes > 0 ? slack(reserve) + 2 * put_bytes / reserve->image->page_size : 0;
}

uint64_t reserve_for_changes(const struct reserve *reserve, const struct operation_totals *changes)
{
    /* A group with staged records cannot be overwritten, so even a deletion may have to be staged.
     */
    const uint64_t staged = reserve->stage > 0 ? 2 * changes->delete_bytes : 0;
    return min_u64(changes->puts, reserve->groups) * slack(reserve) +
           divide_up(2 * changes->put_bytes + staged + CATALOG_EXTENT_BYTES * changes->blobs,
                     reserve->image->page_size);
}

uint64_t reserve_for_snapshot(const struct reserve *reserve)
{
    return reserve->snapshot;
}

uint64_t reserve_floor(const struct reserve *reserve, enum reserve_use use)
{
    const uint64_t rewrite =
        image_group_max(reserve->image) + slack(reserve) + reserve->snapshot + reserve->stage;
    /* Deleting scatters free space, so it is given a second snapshot. */
    const uint64_t deleting = RESERVE_PUTS * slack(reserve) + RESERVE_LOG_PAGES + reserve->snapshot;
    const uint64_t margin = MARGIN_PUTS * slack(reserve) + MARGIN_LOG_PAGES;
    if (use == RESERVE_ALL)
        return rewrite;
    return rewrite + deleting - (use == RESERVE_MARGIN ? margin : 0);
}

uint64_t reserve_forecast(const struct image *image, uint64_t snapshot_pages)
{
    return reserve_floor(&(struct reserve){.image = image, .snapshot = snapshot_pages},
                         RESERVE_NONE);
}

uint64_t reserve_needed(const struct reserve *reserve, enum reserve_use use)
{
    return reserve_floor(reserve, use) + reserve->active + reserve->frozen;
}

uint64_t reserve_needed_with(const struct reserve *reserve, enum reserve_use use,
                             const struct operation_totals *active)
{
    return reserve_floor(reserve, use) + reserve_for_changes(reserve, active) + reserve->frozen;
}

uint64_t reserve_available(const struct reserve *reserve, uint64_t obtainable)
{
    /* Less than what admits a batch of two puts is of no use, so a full store shows none. */
    const uint64_t held_back =
        (reserve_floor(reserve, RESERVE_NONE) + 2 * slack(reserve) + 2) * reserve->image->page_size;
    const uint64_t total = obtainable + reserve->soon_free;
    return total - min_u64(total, held_back);
}

void reserve_set_active(struct reserve *reserve, const struct operation_totals *active)
{
    reserve->active = reserve_for_changes(reserve, active);
}

void reserve_freeze(struct reserve *reserve)
{
    ASSERT(reserve->frozen == 0);
    reserve->frozen = reserve->active;
    reserve->active = 0;
}

void reserve_drop_frozen(struct reserve *reserve)
{
    reserve->frozen = 0;
}

void reserve_group_done(struct reserve *reserve, uint64_t pages)
{
    reserve->frozen -= min_u64(reserve->frozen, pages);
}

void reserve_add_soon_free(struct reserve *reserve, uint64_t bytes)
{
    reserve->soon_free += bytes;
}

void reserve_clear_soon_free(struct reserve *reserve)
{
    reserve->soon_free = 0;
}

uint64_t reserve_soon_free(const struct reserve *reserve)
{
    return reserve->soon_free;
}

uint64_t reserve_stage_memory(const struct reserve *reserve)
{
    return reserve->stage_memory;
}

void reserve_measure(struct reserve *reserve, const struct catalog *catalog)
{
    const struct image *image = reserve->image;
    reserve->snapshot = divide_up(catalog_size_bound(catalog), image->page_size) + 1;
    /* Records take more space in groups than in run pages, and those come free only after them. */
    const uint64_t run_pages = catalog->stage.live_pages;
    reserve->stage = run_pages / 4 + min_u64(run_pages, FORMAT_GROUP_RUN_PAGES_MAX);
    reserve->stage_memory = stage_memory(&catalog->stage);
    /* Frozen changes may yet split groups, into ones of at least half the target size. */
    reserve->groups =
        header_totals(catalog->header).groups + reserve->frozen / divide_up(image->group_pages, 2);
}
