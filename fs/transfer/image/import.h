/* A sink that adds entries to a volume through its ordinary calls, as tar extracts them. */
#ifndef FS_TRANSFER_IMAGE_IMPORT_H
#define FS_TRANSFER_IMAGE_IMPORT_H

#include "fs/transfer/transfer.h"

/*
 * Paths start at `root`, a held directory, and nothing outside it is touched. Destroy the sink
 * before the volume: that removes a file which was begun and not ended.
 */
int import_sink_create(struct volume *volume, uint64_t root,
                       const struct transfer_listener *listener, struct sink **out);

#endif
