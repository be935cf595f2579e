/* The types of the store's interface that its lower floors use too; see engine/store/store.h. */
#ifndef ENGINE_BASE_STORE_TYPES_H
#define ENGINE_BASE_STORE_TYPES_H

#include "engine/base/slice.h"

enum {
    STORE_LABEL_MAX = 63,
    STORE_DEFAULT_PENDING_BYTES = 64 << 20,
    STORE_DEFAULT_STAGING_FROM = 64 << 20,
};

/* What a reader that does not know a feature bit must do. */
struct store_features {
    uint32_t ignore;
    uint32_t read_only;
    uint32_t refuse;
};

/* How groups are rehashed. Zero means the default. */
struct store_policy {
    uint32_t trials;        /* for each number of pages; 256, which is all */
    bool from_present_size; /* a growing group starts there, not where the model predicts */
    bool write_through;     /* a batch is in its pages when it returns; implies `foreground` */
    uint64_t staging_from;  /* a store with fewer bytes of groups stages nothing */
    /*
     * A group takes its staged records in once that writes this much for each; five times their
     * size. Setting it also stages changes where patches would be cheaper.
     */
    uint32_t paid_bytes;
};

/* Exactly one record keeps these three numbers, and its owner frees the blob. */
struct store_blob {
    uint64_t offset; /* a multiple of 512 */
    uint32_t length; /* 1 to STORE_BLOB_MAX */
    uint32_t tag;    /* tells this blob from earlier ones in the same place */
};

/* The bytes of the image that a blob of this length takes. */
uint64_t store_blob_footprint(uint32_t length);

/* Returns 0 to go on. The slices last until it returns. */
typedef int (*store_visitor)(void *context, struct slice key, struct slice value);

#endif
