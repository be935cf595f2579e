/* Makes the free-space map again from what is in use. */
#ifndef ENGINE_MAINTAIN_REMAP_H
#define ENGINE_MAINTAIN_REMAP_H

#include "engine/core/core.h"
#include "engine/maintain/verify.h"

/*
 * Sets the catalog's free space to all but the superblocks, the pages that are not bad, and the
 * blobs that `list` or the registers name. It reads the groups once for each `window` bytes of the
 * image, and takes one bit of memory for each unit of that.
 */
int remap_free_space(struct store *store, struct core *core, uint64_t window,
                     store_blob_lister list, void *context) REQUIRES(core->committer);

#endif
