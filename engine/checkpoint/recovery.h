/* From a superblock to the state that the image held when it was last used. */
#ifndef ENGINE_CHECKPOINT_RECOVERY_H
#define ENGINE_CHECKPOINT_RECOVERY_H

#include "engine/core/core.h"

/* More generations than one commit can use. Skipping them outranks a crash's uncommitted pages. */
#define GENERATION_GAP ((UINT64_C(1) << 32) + (1 << 24))

/* What opening with `salvage` went past. */
struct damage {
    bool catalog;
    struct extent missing_end;
    struct extent patch;  /* an image of a page, passed over for the page itself */
    struct extent unfree; /* the catalog or the log lies in, or claims, this space that is in use */
};

/* Loads the catalog and free space, and replays the log into the journal. Writes nothing. */
int recovery_load(struct core *core, struct damage *damage);
/* Makes the replayed state permanent, if it is not yet, and leaves the image without a log. */
int recovery_finish(struct core *core);

#endif
