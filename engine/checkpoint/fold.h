/* Decides which changes are staged, and when staged records are folded into their groups. */
#ifndef ENGINE_CHECKPOINT_FOLD_H
#define ENGINE_CHECKPOINT_FOLD_H

#include "engine/checkpoint/update.h"

struct fold_shape {
    uint64_t groups;
    uint64_t pages;
    uint32_t page_size;
    uint64_t pending_bytes;
};

/* What checkpoints write in the long run for each random insertion, under the default policy. */
double fold_forecast(const struct fold_shape *shape, double record_bytes);
/* Whether a checkpoint should use the stage at all. */
bool staging_is_allowed(const struct update *update);
/*
 * Whether the changes of the update's group should be staged. `all_changes` counts those of the
 * whole checkpoint. With `put_off`, a group is not rehashed merely because it has gathered enough.
 */
bool staging_is_cheaper(const struct update *update, uint64_t all_changes, bool put_off);

enum fold_goal {
    FOLD_TO_BUDGET,
    FOLD_IF_FAR_OVER, /* a close does not wait for it, unless closes have put it off too often */
    FOLD_ALL,
};

/*
 * Rehashes the groups with the oldest staged records first. Lack of space ends it, with 0. Once the
 * stage fits its memory, so do writers that need a checkpoint, and then `paused` is set.
 */
int fold(struct update *update, enum fold_goal goal, bool *paused)
    REQUIRES(update->core->committer);

#endif
