/* From a superblock to the state that the image held when it was last used. */
#ifndef ENGINE_COMMIT_RECOVERY_H
#define ENGINE_COMMIT_RECOVERY_H

#include "engine/store/state.h"

/* More than one commit can use, so that pages which a crash left uncommitted are outranked. */
#define GENERATION_GAP ((UINT64_C(1) << 32) + (1 << 24))

/* Loads the catalog and free space, and replays the log into the pending changes. Writes nothing.
 */
int recovery_load(struct store *store);
/* Makes the replayed state permanent, and leaves the image without a log. */
int recovery_finish(struct store *store);

#endif
