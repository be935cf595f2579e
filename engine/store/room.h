/*
 * Keeps a full image from refusing a checkpoint, or a deletion.
 *
 * A change is accepted only while enough whole pages are free for the worst that applying it can
 * take. Single pages count, because a checkpoint that finds no long run falls back on groups of one
 * page. On top of that come the room to rewrite one group and the catalog, and a reserve that only
 * batches which free space may use up.
 */
#ifndef ENGINE_STORE_ROOM_H
#define ENGINE_STORE_ROOM_H

#include "engine/store/state.h"

/* The pages by which one group may grow when it takes `put_bytes`. */
uint64_t room_for_group(const struct store *store, uint64_t put_bytes);
/* The pages that these changes may take in all. */
uint64_t room_for_changes(const struct store *store, const struct tally *tally);
/* The pages that stay free with nothing pending. */
uint64_t room_floor(const struct store *store, bool use_reserve);
/* The part of the reserve that store_batch_use_margin() opens. */
uint64_t room_margin(const struct store *store);
/* The pages that must stay free now. */
uint64_t room_needed(const struct store *store, bool use_reserve);
/* Follows a change to the catalog. Needs checkpoint_lock. */
void room_measure(struct store *store);
/* The bytes that can still be stored. */
uint64_t room_available(struct store *store, const struct space_usage *usage);

#endif
