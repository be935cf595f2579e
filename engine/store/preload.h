/* For gets that come in key order: where they are dense, one request brings a whole group. */
#ifndef ENGINE_STORE_PRELOAD_H
#define ENGINE_STORE_PRELOAD_H

#include "engine/base/format.h"
#include "engine/store/store.h"

/* A zeroed one is ready. */
struct store_preloader {
    uint8_t fence[FORMAT_KEY_MAX]; /* where the present group ends */
    size_t fence_length;
    uint64_t keys; /* in that group */
    bool loaded;
};

/* Call it before each get. It reports no failure, since the get will. */
void store_preload(struct store *store, struct store_preloader *preloader, struct slice key);

#endif
