/* The catalog as a section of operations, between catalog.c and catalog_disk.c. */
#ifndef ENGINE_DISK_CATALOG_CODEC_H
#define ENGINE_DISK_CATALOG_CODEC_H

#include "engine/disk/catalog.h"

void catalog_encode_all(const struct catalog *catalog, struct writer *out);
void catalog_encode_patches(const struct catalog *catalog, struct writer *out);
int catalog_decode(struct catalog *catalog, struct slice section);

#endif
