/* A commit: the step that makes rewritten groups and the catalog the image's state. */
#ifndef ENGINE_COMMIT_COMMIT_H
#define ENGINE_COMMIT_COMMIT_H

#include "engine/store/state.h"

/* All of these need checkpoint_lock, or a store that no other thread has. */

/* Frees an extent after the next commit. */
int commit_free_later(struct store *store, struct extent extent);
/* Frees pages whose records have been relocated, after the next commit. */
int commit_retire(struct store *store, struct extent pages);
/* Whether a commit would make space usable. */
bool commit_would_free(const struct store *store);
/* Makes `store->super` and the catalog durable, and then reuses what they no longer name. */
int commit(struct store *store);
/* Copies the committed patches home. Those that are damaged stay listed. */
int commit_land_patches(struct store *store);
/* Shortens the image, if that gains at least `worthwhile` bytes. */
int commit_trim(struct store *store, uint64_t worthwhile);
/* Starts a new log in an image that has none. */
int commit_start_log(struct store *store);

#endif
