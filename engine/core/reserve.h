/*
 * The reserve: free space that keeps a full image from refusing a checkpoint, or a deletion.
 *
 * A change is accepted only while enough whole pages are free for the worst that applying it can
 * take. Single pages count, because a checkpoint that finds no long run falls back on groups of one
 * page. On top of that come the pages to rewrite one group and the catalog, and pages that only
 * batches which free space may use up.
 *
 * It only counts, and takes no lock: each count has one writer at a time.
 */
#ifndef ENGINE_CORE_RESERVE_H
#define ENGINE_CORE_RESERVE_H

#include "engine/disk/catalog.h"
#include "engine/disk/operation.h"

/* Set `image`, and leave the rest zeroed and to reserve.c. */
struct reserve {
    const struct image *image;
    /* Whole pages that must stay free. */
    _Atomic uint64_t snapshot;
    _Atomic uint64_t active;
    _Atomic uint64_t frozen;
    _Atomic uint64_t stage;
    _Atomic uint64_t groups;    /* how many the active changes could touch */
    _Atomic uint64_t soon_free; /* bytes that the next commit frees */
    _Atomic uint64_t stage_memory;
};

/* How much of the reserve a batch may use. */
enum reserve_use {
    RESERVE_NONE,
    RESERVE_MARGIN, /* a part, for batches that add about as much as they remove */
    RESERVE_ALL,    /* for batches that free space */
};

/* The pages by which one group may grow when it takes `put_bytes`. */
uint64_t reserve_for_group(const struct reserve *reserve, uint64_t put_bytes);
/* The pages that these changes may take in all. */
uint64_t reserve_for_changes(const struct reserve *reserve, const struct operation_totals *changes);
/* The pages that a snapshot of the catalog may take. */
uint64_t reserve_for_snapshot(const struct reserve *reserve);
/* The pages that stay free with nothing pending. */
uint64_t reserve_floor(const struct reserve *reserve, enum reserve_use use);
/* The same with RESERVE_NONE, for an image whose snapshot takes so many pages. */
uint64_t reserve_forecast(const struct image *image, uint64_t snapshot_pages);
/* The pages that must stay free now. */
uint64_t reserve_needed(const struct reserve *reserve, enum reserve_use use);
/* The same, if the active changes were these. */
uint64_t reserve_needed_with(const struct reserve *reserve, enum reserve_use use,
                             const struct operation_totals *active);
/* How many bytes can still be stored, if the space can obtain so many. */
uint64_t reserve_available(const struct reserve *reserve, uint64_t obtainable);

/* The journal calls these as its changes grow, are frozen, and have all been applied. */
void reserve_set_active(struct reserve *reserve, const struct operation_totals *active);
void reserve_freeze(struct reserve *reserve);
void reserve_drop_frozen(struct reserve *reserve);
/* A group has taken its frozen changes, for which reserve_for_group() gave `pages`. */
void reserve_group_done(struct reserve *reserve, uint64_t pages);
/* Space that waits for a commit counts as available. */
void reserve_add_soon_free(struct reserve *reserve, uint64_t bytes);
void reserve_clear_soon_free(struct reserve *reserve);
uint64_t reserve_soon_free(const struct reserve *reserve);
/* The RAM that the stage took when it was last measured. */
uint64_t reserve_stage_memory(const struct reserve *reserve);
/* Follows a change to the catalog. */
void reserve_measure(struct reserve *reserve, const struct catalog *catalog);

#endif
