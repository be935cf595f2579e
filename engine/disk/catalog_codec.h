/* Encodes the catalog as a list of operations. Only catalog.c and catalog_disk.c use this. */
#ifndef ENGINE_DISK_CATALOG_CODEC_H
#define ENGINE_DISK_CATALOG_CODEC_H

#include "engine/disk/catalog.h"

void catalog_encode_all(const struct catalog *catalog, struct writer *out);
void catalog_encode_patches(const struct catalog *catalog, struct writer *out);
int catalog_decode(struct catalog *catalog, struct slice section);

#endif
