/* The inside of a store, for the files of this folder alone. */
#ifndef ENGINE_STORE_STATE_H
#define ENGINE_STORE_STATE_H

#include "engine/base/memo.h"
#include "engine/checkpoint/workers.h"
#include "engine/device/mapping.h"
#include "engine/store/maintenance.h"

struct store {
    struct core core;
    struct memo outlines;
    struct mapping mapping;
    struct workers workers;
    _Atomic uint32_t added_features; /* see store_add_features() */
    uint64_t distinction;            /* see store_distinguish() */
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
/* Checks a page that has been read from that place. Damage is reported, and -EIO. */
int store_check_page(struct store *store, const struct page_place *place, const uint8_t *page);
/* Answers a get from its page. LOCATOR_ON_PAGE if that is a run page, and only the key's hash is on
 * it. */
int store_search_page(const struct page_place *place, const uint8_t *page, struct slice key,
                      uint8_t fingerprint, struct slice *value);
/* As store_get(), of a stored key, for a caller that is pinned. */
int store_get_pinned(struct store *store, struct slice key, const struct value_buffer *value);

/* ---- lifecycle.c: the steps that opening and creating a store share ---- */

/* Starts the log and the threads. */
int store_start(struct store *store);
/* Hands the store to the caller, or on an error frees it. */
int store_hand_over(struct store *store, int error, struct store **out);

#endif
