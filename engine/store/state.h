/* The inside of a store, for the files of this folder alone. */
#ifndef ENGINE_STORE_STATE_H
#define ENGINE_STORE_STATE_H

#include "engine/base/memo.h"
#include "engine/checkpoint/workers.h"
#include "engine/device/mapping.h"
#include "engine/store/cache.h"
#include "engine/store/maintenance.h"

struct store {
    struct core core;
    struct cache *cache;
    struct memo outlines;
    struct mapping mapping;
    struct workers workers;
    _Atomic uint32_t added_features; /* see store_add_features() */
    /* These two do not change once the store is open. */
    struct store_options options;
    struct store_opening opening;
};

/* A user's key as it is stored; `buffer` is used only with a hashed header. */
struct slice stored_key(const struct image *image, struct slice key,
                        uint8_t buffer[FORMAT_KEY_MAX + 1]);

struct cache_key store_cache_key(const struct store *store, const struct page_place *place);
/* Finds a page in the cache, or reads it. The caller releases it, also on failure. */
int store_load_page(struct store *store, const struct page_place *place, struct cached_page **out);

/* ---- lifecycle.c: the steps that opening and creating a store share ---- */

/* Makes the parts that follow from `opening.super`, whose geometry is in the image already. */
int store_create_parts(struct store *store);
/* Starts the log and the threads. */
int store_start(struct store *store);
/* Hands the store to the caller, or on an error frees it. */
int store_hand_over(struct store *store, int error, struct store **out);

#endif
