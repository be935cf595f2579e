/*
 * The annex is a run of bytes in which the application keeps what it has derived from the pages. It
 * is dropped as soon as a page changes. The catalog counts its space as free, so a program that
 * knows nothing of it may overwrite it; that program's first commit makes it void.
 */
#ifndef ENGINE_DISK_ANNEX_H
#define ENGINE_DISK_ANNEX_H

#include "engine/disk/blob.h"

enum {
    ANNEX_PART = 1 << 20 /* bytes in each of the blobs that lie side by side in it, but the last */
};

struct annex {
    uint64_t offset;
    uint64_t length;     /* without checksums; 0 if there is none */
    uint64_t generation; /* the image's when it was written */
};

static inline struct extent annex_extent(const struct annex *annex)
{
    return (struct extent){annex->offset,
                           annex->length / ANNEX_PART * store_blob_footprint(ANNEX_PART) +
                               store_blob_footprint((uint32_t)(annex->length % ANNEX_PART))};
}

/* The blob that holds the byte at `position`. */
static inline struct store_blob annex_part(const struct annex *annex, uint64_t position)
{
    const uint64_t index = position / ANNEX_PART;
    return (struct store_blob){
        .offset = annex->offset + index * store_blob_footprint(ANNEX_PART),
        .length = (uint32_t)min_u64(annex->length - index * ANNEX_PART, ANNEX_PART),
        .tag = (uint32_t)annex->generation};
}

#endif
