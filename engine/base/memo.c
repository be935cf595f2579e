#include "engine/base/memo.h"

#include <stdatomic.h>

#include "engine/base/bytes.h"
#include "engine/base/huge_block.h"

enum {
    UNIT = 8, /* places in the block are counted in these, and 0 is none */
    CACHE_LINE = 64,
    BYTES_MIN = 4096,
    BYTES_PER_BUCKET = 512,
};

struct memo_block {
    size_t length;
    uint32_t bucket_bits;
    _Atomic size_t used;
    _Atomic uint32_t buckets[];
};

/* Lies before each note. */
struct label {
    uint64_t key;
    uint64_t next;
};

static struct memo_block *block_of(struct memo *memo)
{
    struct memo_block *block = memo->block;
    if (block != NULL || memo->bytes < BYTES_MIN)
        return block;
    const size_t length =
        (size_t)min_u64(min_u64(memo->bytes, SIZE_MAX / 4), (uint64_t)UINT32_MAX * UNIT);
    struct memo_block *fresh = huge_block_map(length, HUGE_PAGE);
    if (fresh == NULL)
        return NULL;
    fresh->length = length;
    fresh->bucket_bits = 63 - (uint32_t)__builtin_clzll(length / BYTES_PER_BUCKET);
    fresh->used = (size_t)round_up(sizeof *fresh + (sizeof(uint32_t) << fresh->bucket_bits), UNIT);
    if (atomic_compare_exchange_strong(&memo->block, &block, fresh))
        return fresh;
    huge_block_unmap(fresh, length);
    return block;
}

void memo_destroy(struct memo *memo)
{
    struct memo_block *block = memo->block;
    if (block != NULL)
        huge_block_unmap(block, block->length);
}

static _Atomic uint32_t *bucket_of(struct memo_block *block, uint64_t key)
{
    return &block->buckets[key * UINT64_C(0x9e3779b97f4a7c15) >> (64 - block->bucket_bits)];
}

const void *memo_find(const struct memo *memo, uint64_t key)
{
    struct memo_block *block = memo->block;
    for (uint64_t at = block != NULL ? *bucket_of(block, key) : 0; at != 0;) {
        const struct label *label = (const struct label *)((const uint8_t *)block + at * UNIT);
        if (label->key == key)
            return label + 1;
        at = label->next;
    }
    return NULL;
}

void memo_prefetch(const struct memo *memo, uint64_t key, size_t length)
{
    struct memo_block *block = memo->block;
    const size_t start = block != NULL ? (size_t)*bucket_of(block, key) * UNIT : 0;
    for (size_t at = 0; start != 0 && at < length && at < block->length - start; at += CACHE_LINE)
        __builtin_prefetch((const uint8_t *)block + start + at);
}

void *memo_reserve(struct memo *memo, size_t length)
{
    struct memo_block *block = block_of(memo);
    if (block == NULL)
        return NULL;
    const size_t needed = sizeof(struct label) + (size_t)round_up(length, UNIT);
    size_t used = block->used;
    do {
        if (needed > block->length - used)
            return NULL;
    } while (!atomic_compare_exchange_weak(&block->used, &used, used + needed));
    return (uint8_t *)block + used + sizeof(struct label);
}

void memo_publish(struct memo *memo, uint64_t key, void *note)
{
    struct memo_block *block = memo->block;
    struct label *label = (struct label *)note - 1;
    const uint32_t place = (uint32_t)((size_t)((uint8_t *)label - (uint8_t *)block) / UNIT);
    _Atomic uint32_t *bucket = bucket_of(block, key);
    uint32_t first = *bucket;
    do
        *label = (struct label){key, first};
    while (!atomic_compare_exchange_weak(bucket, &first, place));
}
