/* Mends everything that the engine keeps, for fsck. */
#ifndef ENGINE_MAINTAIN_REPAIR_H
#define ENGINE_MAINTAIN_REPAIR_H

#include "engine/maintain/verify.h"

/*
 * Opens the image as `salvage` does, makes that state permanent, and closes it clean. Damaged pages
 * and their records are dropped, misplaced records are put where they belong, and counts are made
 * again. Free space becomes whatever no page and no listed blob uses.
 *
 * The caller must mend damaged blobs and blobs that overlap, and then call this again. It must not
 * free the old blobs, since their space may belong to something else.
 *
 * With `options.repairing` the image stays marked until a call without it: only an open with that
 * option may write to it, and a reader is warned.
 *
 * An interrupted repair can be run again, and loses nothing more. Memory grows with the number of
 * groups and of free extents. `list` may be NULL.
 */
int store_repair(struct device *device, const struct store_options *options, store_blob_lister list,
                 void *context);

#endif
