/* Rebuilds a lost header from what the pages say about themselves. */
#ifndef ENGINE_DISK_REDISCOVER_H
#define ENGINE_DISK_REDISCOVER_H

#include "engine/disk/catalog.h"

/*
 * Reads the whole device, and replaces the catalog by one with no free space. Keys for which no
 * page is left get a group at offset 0, whose one page is bad like any other.
 */
int rediscover(struct catalog *catalog, const struct superblock *super);

#endif
