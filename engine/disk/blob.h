/* Blobs on disk: pieces of 4 KiB, each followed by a checksum keyed by its place and the tag. */
#ifndef ENGINE_DISK_BLOB_H
#define ENGINE_DISK_BLOB_H

#include "engine/disk/operation.h"

/* Also zeroes `padding` bytes after its footprint. */
int blob_write(struct image *image, const struct store_blob *blob, const uint8_t *bytes,
               size_t padding);
int blob_read(struct image *image, const struct store_blob *blob, uint32_t from, uint32_t length,
              uint8_t *out);

static inline bool blob_has_range(const struct store_blob *blob, uint32_t from, uint32_t length)
{
    return blob_is_valid(blob) && from <= blob->length && length <= blob->length - from;
}

/*
 * The two halves of a read: the bytes of the image that it needs, and checking and copying them.
 * The second gives the address of the first piece that is damaged, or 0. `out` may be NULL.
 */
struct extent blob_span(const struct store_blob *blob, uint32_t from, uint32_t length);
uint64_t blob_unpack(const struct image *image, const struct store_blob *blob, uint32_t from,
                     uint32_t length, const uint8_t *span, uint8_t *out);
/* Finds, without a report, whether all of the blob is there. */
int blob_probe(struct image *image, const struct store_blob *blob, bool *whole);

#endif
