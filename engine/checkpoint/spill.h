/*
 * Puts a checkpoint's changes on the stage, where writing them into their group would cost too
 * much; see engine/disk/stage.h. Changes come in key order, and fill one run page after another.
 */
#ifndef ENGINE_CHECKPOINT_SPILL_H
#define ENGINE_CHECKPOINT_SPILL_H

#include "engine/checkpoint/update.h"

/* Set `update`, and leave the rest zeroed. */
struct spill {
    struct update *update;
    struct records changes; /* for the run page that is being filled */
    uint64_t bytes;         /* that they take there */
    uint64_t offset;        /* of that page, or 0 if there is none */
};

/*
 * Takes the changes of the update's group, and leaves `keep_pages` free. UPDATE_DECLINED if the
 * space or the stage has no place for them all; whatever it took then does no harm.
 */
int spill_group(struct spill *spill, uint64_t keep_pages) REQUIRES(spill->update->core->committer);
/* Writes the last run page. Only then are all the changes on the stage. */
int spill_finish(struct spill *spill) REQUIRES(spill->update->core->committer);
void spill_release(struct spill *spill);

#endif
