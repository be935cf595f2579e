/* Blobs on disk: pieces of 4 KiB, each followed by a checksum keyed by its place and the tag. */
#ifndef ENGINE_DISK_BLOB_H
#define ENGINE_DISK_BLOB_H

#include "engine/disk/operation.h"

/* Also zeroes `padding` bytes after its footprint. */
int blob_write(struct image *image, const struct store_blob *blob, const uint8_t *bytes,
               size_t padding);
int blob_read(struct image *image, const struct store_blob *blob, uint32_t from, uint32_t length,
              uint8_t *out);
/* Finds, without a report, whether all of the blob is there. */
int blob_probe(struct image *image, const struct store_blob *blob, bool *whole);

#endif
