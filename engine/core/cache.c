/*
 * Pages lie in the frames of one block, and a clock hand picks the one to reuse. A hit so touches
 * only its bucket and its own frame. When every frame is in use, a page lives on the heap,
 * uncached.
 *
 * In a large image most pages are wanted once. Those pass through a few frames of their own, which
 * stay in the processor's cache and displace nothing; a page gets a lasting frame when it misses
 * for the second time.
 */
#include "engine/core/cache.h"

#include <errno.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "engine/base/bytes.h"
#include "engine/base/huge_block.h"
#include "engine/base/mutex.h"

enum {
    CACHE_LINE = 64,
    MEMORY_PAGE = 4096,
    HEAD_BYTES = 512,
    FRAMES_MAX = 1 << 30,
    PASSING_FRAMES = 24,
    PASSING_SHARE = 16, /* of a small cache's frames */
    PROBES_MAX = 512,   /* by the hand, for one frame */
};

struct cached_page {
    struct cache_key key;
    _Atomic uint32_t references; /* the cache itself holds none */
    uint32_t next;               /* in its bucket: a frame's number from 1, or 0 */
    bool in_frame;
    bool listed;
    bool recent;
    uint8_t bytes[];
};

/* Some frames, and their hand. */
struct ring {
    uint32_t first;
    uint32_t count;
    uint32_t hand;
};

struct cache {
    struct mutex lock;
    uint8_t *frames;
    size_t frame_bytes;
    uint32_t capacity;
    struct ring passing GUARDED_BY(lock);
    struct ring lasting GUARDED_BY(lock);
    uint32_t bucket_bits;
    uint32_t
        buckets[] GUARDED_BY(lock); /* and then, for each, the last address that missed there */
};

int cache_create(uint64_t bytes, uint32_t page_size, struct cache **out) UNSHARED
{
    const size_t frame_bytes = (size_t)round_up(sizeof(struct cached_page) + page_size, CACHE_LINE);
    /* A lookup and the read that follows it share a page, so one always stays. */
    const uint32_t capacity =
        (uint32_t)max_u64(1, min_u64(min_u64(bytes, SIZE_MAX) / frame_bytes, FRAMES_MAX));
    uint32_t bits = 1;
    while (UINT64_C(1) << bits < 2 * (uint64_t)capacity)
        bits++;
    struct cache *cache = calloc(1, sizeof *cache + (2 * sizeof(uint32_t) << bits));
    uint8_t *frames = cache != NULL ? huge_block_map(capacity * frame_bytes, HUGE_PAGE) : NULL;
    if (frames == NULL) {
        free(cache);
        return -ENOMEM;
    }
    const uint32_t passing = (uint32_t)min_u64(PASSING_FRAMES, capacity / PASSING_SHARE);
    *cache = (struct cache){MUTEX_INITIALIZER,
                            frames,
                            frame_bytes,
                            capacity,
                            {1, passing, 0},
                            {1 + passing, capacity - passing, 0},
                            bits};
    *out = cache;
    return 0;
}

void cache_destroy(struct cache *cache) UNSHARED
{
    if (cache == NULL)
        return;
    huge_block_unmap(cache->frames, cache->capacity * cache->frame_bytes);
    mutex_destroy(&cache->lock);
    free(cache);
}

static struct cached_page *frame(const struct cache *cache, uint32_t number)
{
    return (struct cached_page *)(cache->frames + (number - 1) * cache->frame_bytes);
}

static uint32_t *bucket_of(struct cache *cache, uint64_t address) REQUIRES(cache->lock)
{
    return &cache->buckets[address * UINT64_C(0x9e3779b97f4a7c15) >> (64 - cache->bucket_bits)];
}

/* The link that leads to the page at this address, or the 0 that ends its bucket. */
static uint32_t *link_to(struct cache *cache, uint64_t address) REQUIRES(cache->lock)
{
    uint32_t *link = bucket_of(cache, address);
    while (*link != 0 && frame(cache, *link)->key.address != address)
        link = &frame(cache, *link)->next;
    return link;
}

static void unlist(struct cache *cache, uint64_t address) REQUIRES(cache->lock)
{
    uint32_t *link = link_to(cache, address);
    if (*link == 0)
        return;
    struct cached_page *page = frame(cache, *link);
    *link = page->next;
    page->listed = page->recent = false;
}

/*
 * A search reads a page's head and slots, and then a record anywhere in it. Each step would wait
 * for memory, and for the translation of its address; this lets those waits overlap. gcc would drop
 * a call that only prefetches.
 */
__attribute__((always_inline)) static inline void prefetch(const struct cache *cache,
                                                           uint32_t number)
{
    const uint8_t *start = (const uint8_t *)frame(cache, number);
    for (size_t at = 0; at < HEAD_BYTES; at += CACHE_LINE)
        __builtin_prefetch(start + at);
    for (size_t at = MEMORY_PAGE; at < cache->frame_bytes; at += MEMORY_PAGE)
        __builtin_prefetch(start + at);
}

struct cached_page *cache_find(struct cache *cache, struct cache_key key)
{
    mutex_lock(&cache->lock);
    if (*bucket_of(cache, key.address) != 0)
        prefetch(cache, *bucket_of(cache, key.address));
    const uint32_t number = *link_to(cache, key.address);
    struct cached_page *page =
        number != 0 && frame(cache, number)->key.stamp == key.stamp ? frame(cache, number) : NULL;
    if (page != NULL) {
        page->references++;
        page->recent = true;
    }
    mutex_unlock(&cache->lock);
    return page;
}

static struct cached_page *take_frame(struct cache *cache, struct ring *ring) REQUIRES(cache->lock)
{
    for (uint32_t probes = (uint32_t)min_u64(2 * (uint64_t)ring->count, PROBES_MAX); probes > 0;
         probes--) {
        struct cached_page *page = frame(cache, ring->first + ring->hand);
        ring->hand = (ring->hand + 1) % ring->count;
        const bool spared = page->recent && probes > PROBES_MAX / 2;
        page->recent = false;
        if (spared || page->references > 0)
            continue;
        if (page->listed)
            unlist(cache, page->key.address);
        return page;
    }
    return NULL;
}

struct cached_page *cache_new_page(struct cache *cache, struct cache_key key, bool lasting)
{
    mutex_lock(&cache->lock);
    uint32_t *missed = bucket_of(cache, key.address) + ((size_t)1 << cache->bucket_bits);
    const uint32_t tag = (uint32_t)(key.address >> 8);
    struct cached_page *page =
        lasting || *missed == tag ? NULL : take_frame(cache, &cache->passing);
    *missed = tag;
    if (page == NULL)
        page = take_frame(cache, &cache->lasting);
    if (page != NULL) {
        page->key = key;
        page->references = 1;
        page->in_frame = true;
    }
    mutex_unlock(&cache->lock);
    if (page == NULL && (page = malloc(cache->frame_bytes)) != NULL)
        *page = (struct cached_page){.key = key, .references = 1};
    return page;
}

void cache_insert(struct cache *cache, struct cached_page *page)
{
    ASSERT(page->references > 0);
    if (!page->in_frame)
        return;
    mutex_lock(&cache->lock);
    unlist(cache, page->key.address);
    *link_to(cache, page->key.address) =
        (uint32_t)((size_t)((uint8_t *)page - cache->frames) / cache->frame_bytes) + 1;
    page->next = 0;
    page->listed = true;
    mutex_unlock(&cache->lock);
}

uint8_t *cached_page_bytes(struct cached_page *page)
{
    return page->bytes;
}

void cached_page_release(struct cached_page *page)
{
    ASSERT(page == NULL || page->references > 0);
    if (page != NULL && page->in_frame)
        page->references--;
    else
        free(page);
}
