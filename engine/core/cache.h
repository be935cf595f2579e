/* A bounded cache of checked pages. Thread-safe. */
#ifndef ENGINE_CORE_CACHE_H
#define ENGINE_CORE_CACHE_H

#include <stdbool.h>
#include <stdint.h>

struct cache;
/* Counts its references, so a page that is in use is not evicted. */
struct cached_page;

/* A page never changes under one key, so nothing is ever invalidated. */
struct cache_key {
    uint64_t address;
    uint32_t stamp;
};

int cache_create(uint64_t bytes, uint32_t page_size, struct cache **out);
void cache_destroy(struct cache *cache);
/*
 * These two return a reference, or NULL. The caller fills a new page, and then inserts it. A new
 * page is evicted after a few more misses, unless it is `lasting` or was also read a short time
 * ago.
 */
struct cached_page *cache_find(struct cache *cache, struct cache_key key);
struct cached_page *cache_new_page(struct cache *cache, struct cache_key key, bool lasting);
void cache_insert(struct cache *cache, struct cached_page *page);
uint8_t *cached_page_bytes(struct cached_page *page);
void cached_page_release(struct cached_page *page);

#endif
