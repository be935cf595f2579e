#include "engine/store/cache.h"

#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/queue.h>

#include "engine/base/bytes.h"

enum {
    BUCKET_BITS_MAX = 24
};

struct cached_page {
    struct cache_key key;
    _Atomic uint32_t references;
    LIST_ENTRY(cached_page) chain;
    TAILQ_ENTRY(cached_page) age;
    uint8_t bytes[];
};

LIST_HEAD(bucket, cached_page);

struct cache {
    pthread_mutex_t lock;
    TAILQ_HEAD(, cached_page) by_age; /* oldest first */
    uint64_t count;
    uint64_t capacity;
    uint32_t page_size;
    uint32_t bucket_bits;
    struct bucket buckets[];
};

int cache_create(uint64_t bytes, uint32_t page_size, struct cache **out)
{
    /* A lookup and the read that follows it share a page, so one always stays. */
    const uint64_t capacity = max_u64(1, bytes / (sizeof(struct cached_page) + page_size));
    uint32_t bits = 1;
    while (bits < BUCKET_BITS_MAX && UINT64_C(1) << bits < capacity)
        bits++;
    struct cache *cache = calloc(1, sizeof *cache + (sizeof(struct bucket) << bits));
    if (cache == NULL)
        return -ENOMEM;
    pthread_mutex_init(&cache->lock, NULL);
    TAILQ_INIT(&cache->by_age);
    cache->capacity = capacity;
    cache->page_size = page_size;
    cache->bucket_bits = bits;
    *out = cache;
    return 0;
}

void cache_destroy(struct cache *cache)
{
    if (cache == NULL)
        return;
    for (struct cached_page *page = TAILQ_FIRST(&cache->by_age), *next; page != NULL; page = next) {
        next = TAILQ_NEXT(page, age);
        cached_page_release(page);
    }
    pthread_mutex_destroy(&cache->lock);
    free(cache);
}

static struct bucket *bucket_of(struct cache *cache, struct cache_key key)
{
    return &cache->buckets[key.address * UINT64_C(0x9e3779b97f4a7c15) >> (64 - cache->bucket_bits)];
}

static struct cached_page *at_address(struct cache *cache, struct cache_key key)
{
    struct cached_page *page = LIST_FIRST(bucket_of(cache, key));
    while (page != NULL && page->key.address != key.address)
        page = LIST_NEXT(page, chain);
    return page;
}

struct cached_page *cache_find(struct cache *cache, struct cache_key key)
{
    pthread_mutex_lock(&cache->lock);
    struct cached_page *page = at_address(cache, key);
    if (page != NULL && page->key.stamp != key.stamp)
        page = NULL;
    if (page != NULL) {
        page->references++;
        TAILQ_REMOVE(&cache->by_age, page, age);
        TAILQ_INSERT_TAIL(&cache->by_age, page, age);
    }
    pthread_mutex_unlock(&cache->lock);
    return page;
}

struct cached_page *cache_new_page(const struct cache *cache, struct cache_key key)
{
    struct cached_page *page = malloc(sizeof *page + cache->page_size);
    if (page != NULL) {
        page->key = key;
        atomic_init(&page->references, 1);
    }
    return page;
}

void cache_insert(struct cache *cache, struct cached_page *page)
{
    pthread_mutex_lock(&cache->lock);
    struct cached_page *victim = at_address(cache, page->key);
    if (victim == NULL && cache->count == cache->capacity)
        victim = TAILQ_FIRST(&cache->by_age);
    if (victim != NULL) {
        LIST_REMOVE(victim, chain);
        TAILQ_REMOVE(&cache->by_age, victim, age);
    } else {
        cache->count++;
    }
    page->references++;
    LIST_INSERT_HEAD(bucket_of(cache, page->key), page, chain);
    TAILQ_INSERT_TAIL(&cache->by_age, page, age);
    pthread_mutex_unlock(&cache->lock);
    cached_page_release(victim);
}

uint8_t *cached_page_bytes(struct cached_page *page)
{
    return page->bytes;
}

void cached_page_release(struct cached_page *page)
{
    if (page != NULL && --page->references == 0)
        free(page);
}
