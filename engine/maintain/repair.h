/* Mends everything that the engine keeps, for fsck. */
#ifndef ENGINE_MAINTAIN_REPAIR_H
#define ENGINE_MAINTAIN_REPAIR_H

#include "engine/maintain/verify.h"

/*
 * Opens the image as `salvage` does, makes that state permanent, and closes it clean. Damaged pages
 * and their records are dropped, misplaced records are put where they belong, and counts are made
 * again. Free space becomes whatever no page and no listed blob uses.
 *
 * Blobs' contents and blobs that overlap are the caller's to mend. It does so without freeing the
 * old blobs, whose space may be another's, and then calls this again.
 *
 * With `options.repairing` the image stays marked until a call without it: only an open with that
 * option may write to it, and a reader is warned.
 *
 * An interrupted repair can be run again, and loses nothing more. Memory follows groups and free
 * extents, plus a constant. `list` may be NULL.
 */
int store_repair(struct device *device, const struct store_options *options, store_blob_lister list,
                 void *context);

#endif
