/* Compresses file data that was stored plain. */
#ifndef FS_VOLUME_TRAINING_SHRINK_H
#define FS_VOLUME_TRAINING_SHRINK_H

#include "fs/volume/state/volume_parts.h"

/*
 * Does so for the extents that the record with this key lists, in one change, and ignores any other
 * key. No time changes, and what does not shrink is not written.
 */
int shrink_extents(struct volume *volume, struct slice key);

#endif
