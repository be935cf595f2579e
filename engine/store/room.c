#include "engine/store/room.h"

enum {
    RESERVE_PUTS = 8,
    RESERVE_LOG_PAGES = 12,
    MARGIN_PUTS = 3,
    MARGIN_LOG_PAGES = 4,
};

/* What going from a tightly hashed group to single pages can cost. */
static uint64_t slack(const struct store *store)
{
    return 2 + store->image.group_pages / 4;
}

uint64_t room_for_group(const struct store *store, uint64_t put_bytes)
{
    return put_bytes > 0 ? slack(store) + 2 * put_bytes / store->image.page_size : 0;
}

uint64_t room_for_changes(const struct store *store, const struct tally *tally)
{
    return min_u64(tally->puts, store->room.groups) * slack(store) +
           divide_up(2 * tally->put_bytes + CATALOG_EXTENT_BYTES * tally->blobs,
                     store->image.page_size);
}

uint64_t room_floor(const struct store *store, bool use_reserve)
{
    const uint64_t rewrite = image_group_max(&store->image) + slack(store);
    const uint64_t reserve = RESERVE_PUTS * slack(store) + RESERVE_LOG_PAGES;
    /* The reserve covers a second snapshot, since deleting scatters free space. */
    return rewrite + store->room.snapshot + (use_reserve ? 0 : reserve + store->room.snapshot);
}

uint64_t room_margin(const struct store *store)
{
    return MARGIN_PUTS * slack(store) + MARGIN_LOG_PAGES;
}

uint64_t room_needed(const struct store *store, bool use_reserve)
{
    return room_floor(store, use_reserve) + store->room.active + store->room.frozen;
}

void room_measure(struct store *store)
{
    const struct image *image = &store->image;
    store->room.snapshot = divide_up(catalog_size_bound(&store->catalog), image->page_size) + 1;
    /* Frozen changes may yet split groups, into ones of at least half the target size. */
    store->room.groups = header_totals(store->catalog.header).groups +
                         store->room.frozen / divide_up(image->group_pages, 2);
}

uint64_t room_available(struct store *store, const struct space_usage *usage)
{
    /* Less than what admits a batch of two puts is of no use, so a full store shows none. */
    const uint64_t held_back =
        (room_floor(store, false) + 2 * slack(store) + 2) * store->image.page_size;
    const uint64_t total = usage->obtainable + store->quarantined_bytes;
    return total - min_u64(total, held_back);
}
