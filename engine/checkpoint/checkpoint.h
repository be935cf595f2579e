/* A checkpoint: moves the pending changes into their groups, while reads and writes go on. */
#ifndef ENGINE_CHECKPOINT_CHECKPOINT_H
#define ENGINE_CHECKPOINT_CHECKPOINT_H

#include "engine/core/core.h"

enum checkpoint_kind {
    CHECKPOINT_ROUTINE,
    CHECKPOINT_RECLAIM, /* frees all that can be freed */
    CHECKPOINT_IDLE,    /* and gives it back to the host */
    CHECKPOINT_FOLD,    /* like CHECKPOINT_RECLAIM, and empties the stage */
    CHECKPOINT_LAST,    /* also ends the log; nothing may be writing */
};

/* A failure turns the store read-only; the changes stay readable, and in the log. */
int checkpoint(struct core *core, enum checkpoint_kind kind) EXCLUDES(core->committer);

#endif
