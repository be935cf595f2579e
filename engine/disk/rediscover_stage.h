/* Rebuilds the stage of a lost catalog from the run pages that are found on the device. */
#ifndef ENGINE_DISK_REDISCOVER_STAGE_H
#define ENGINE_DISK_REDISCOVER_STAGE_H

#include "engine/disk/catalog.h"

/* The generation in which any page of the group was last written; UINT64_MAX if that is unknown. */
typedef uint64_t (*group_revision)(const void *context, const struct group *group);

/*
 * A group takes in all its staged records whenever it is written. So a record is still staged
 * exactly if its run page is newer than its group. The header is complete, and `found` gets sorted.
 */
int rediscover_stage(struct catalog *catalog, struct run_page *found, size_t count,
                     group_revision revision_of, const void *context);

#endif
