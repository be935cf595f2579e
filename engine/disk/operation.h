/* The operations of a batch, encoded as they are in the log. */
#ifndef ENGINE_DISK_OPERATION_H
#define ENGINE_DISK_OPERATION_H

#include "engine/base/store_types.h"
#include "engine/group/group.h"

struct operation {
    enum batch_operation code;
    struct slice key;
    struct slice value;
    uint32_t index; /* of a register */
    uint64_t number;
    struct store_blob blob;
};

/* What some operations amount to. */
struct operation_totals {
    uint64_t changes; /* puts and deletes */
    uint64_t puts;
    uint64_t put_bytes;
    uint64_t delete_bytes; /* that they would take in a run page */
    uint64_t blobs;        /* claimed or freed */
    uint64_t freed_bytes;
};

void operation_encode(struct writer *out, const struct operation *operation);
/* False at the end, and on malformed bytes, which fail the reader. */
bool operation_next(struct reader *reader, struct operation *out);
/* 0, or the error that store_batch_put() and its kin give. */
int operation_check(const struct image *image, const struct operation *operation);
void operation_totals_add(struct operation_totals *totals, const struct operation *operation);

static inline struct extent blob_extent(const struct store_blob *blob)
{
    return (struct extent){blob->offset, store_blob_footprint(blob->length)};
}

static inline bool blob_is_valid(const struct store_blob *blob)
{
    return blob->length > 0 && blob->length <= FORMAT_BLOB_MAX && blob->offset % FORMAT_UNIT == 0 &&
           blob->offset >= FORMAT_SUPERBLOCK_SPAN && blob->offset < FORMAT_END / 2;
}

#endif
