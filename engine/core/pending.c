/* A skip list in an arena. Each key has a chain of versions, newest first. */
#include "engine/core/pending.h"

#include <errno.h>
#include <stdlib.h>

#include "engine/base/huge_block.h"

enum {
    HEIGHT_MAX = 12, /* each level has a quarter of the nodes of the one below */
    BLOCK_BYTES = 1 << 17,
    PREFETCH_LANES = 32,
    PREFETCH_LANES_MIN = 4, /* fewer gain nothing */
};

struct version {
    const struct version *older;
    uint64_t batch;
    const uint8_t *value; /* NULL if deleted */
    size_t length;
};

struct pending_node {
    uint64_t prefix; /* the key's first bytes, which decide most comparisons without a cache miss */
    struct slice key;
    const struct version *_Atomic newest;
    struct pending_node *_Atomic next[];
};

struct block {
    struct block *older;
    size_t mapped; /* its length, unless it is on the heap */
    uint8_t bytes[];
};

struct pending {
    _Atomic uint32_t references;
    _Atomic uint64_t visible;
    struct pending_node *head;
    struct block *blocks;
    uint8_t *unused;
    size_t unused_length;
    uint64_t random;
    struct pending_totals totals;
    struct pending_batch *first_batch;
    struct pending_batch *last_batch;
};

static size_t node_size(uint32_t height)
{
    return sizeof(struct pending_node) + height * sizeof(void *);
}

int pending_create(struct pending **out)
{
    struct pending *table = calloc(1, sizeof *table + node_size(HEIGHT_MAX));
    if (table == NULL)
        return -ENOMEM;
    table->references = 1;
    table->head = (struct pending_node *)(table + 1);
    *out = table;
    return 0;
}

struct pending *pending_share(struct pending *table)
{
    if (table != NULL)
        table->references++;
    return table;
}

void pending_release(struct pending *table)
{
    if (table == NULL || --table->references > 0)
        return;
    for (struct block *block = table->blocks, *older; block != NULL; block = older) {
        older = block->older;
        if (block->mapped > 0)
            huge_block_unmap(block, block->mapped);
        else
            free(block);
    }
    free(table);
}

int pending_prepare(struct pending *table, size_t length, const struct operation_totals *totals)
{
    const size_t needed =
        (size_t)round_up(length, sizeof(void *)) + sizeof(struct pending_batch) +
        (size_t)totals->changes * (node_size(HEIGHT_MAX) + sizeof(struct version));
    if (needed <= table->unused_length)
        return 0;
    /* A large table is searched at random, and so gains from huge pages. */
    const bool large = table->totals.bytes >= HUGE_PAGE;
    const size_t generous =
        sizeof(struct block) + needed + 4 * (size_t)min_u64(needed, BLOCK_BYTES);
    const size_t size = (size_t)round_up(generous, large ? 2 * HUGE_PAGE : BLOCK_BYTES);
    struct block *block = large ? huge_block_map(size, 0) : malloc(size);
    if (block == NULL)
        return -ENOMEM;
    *block = (struct block){table->blocks, large ? size : 0};
    table->blocks = block;
    table->unused = block->bytes;
    table->unused_length = size - sizeof *block;
    return 0;
}

static void *take(struct pending *table, size_t length)
{
    void *memory = table->unused;
    length = (size_t)round_up(length, sizeof(void *));
    ASSERT(length <= table->unused_length); /* pending_prepare() came first */
    table->unused += length;
    table->unused_length -= length;
    table->totals.bytes += length;
    return memory;
}

/* The first node that is not below `key`; `path` gets the last one before it at each level. */
static struct pending_node *descend(const struct pending *table, struct slice key,
                                    struct pending_node **path)
{
    const uint64_t prefix = slice_word(key);
    struct pending_node *node = table->head;
    struct pending_node *next = NULL;
    for (uint32_t level = HEIGHT_MAX; level-- > 0;) {
        const struct pending_node *const known_above = next;
        while ((next = atomic_load_explicit(&node->next[level], memory_order_acquire)) != NULL &&
               next != known_above &&
               (next->prefix != prefix ? next->prefix < prefix : slice_compare(next->key, key) < 0))
            node = next;
        if (path != NULL)
            path[level] = node;
    }
    return next;
}

static uint32_t random_height(struct pending *table)
{
    table->random = table->random * UINT64_C(6364136223846793005) + 1;
    const uint32_t zeros = (uint32_t)__builtin_clzll(table->random | 1);
    return (uint32_t)min_u64(1 + zeros / 2, HEIGHT_MAX);
}

static void add_change(struct pending *table, uint64_t batch, const struct operation *operation)
{
    struct pending_node *path[HEIGHT_MAX];
    struct pending_node *node = descend(table, operation->key, path);
    const bool put = operation->code == BATCH_PUT;
    struct version *version = take(table, sizeof *version);
    *version =
        (struct version){NULL, batch, put ? operation->value.data : NULL, operation->value.length};
    if (node != NULL && slice_equal(node->key, operation->key)) {
        version->older = atomic_load_explicit(&node->newest, memory_order_relaxed);
        table->totals.operations.changes--;
        table->totals.operations.puts -= put && version->older->value != NULL;
        atomic_store_explicit(&node->newest, version, memory_order_release);
        return;
    }
    const uint32_t height = random_height(table);
    node = take(table, node_size(height));
    node->prefix = slice_word(operation->key);
    node->key = operation->key;
    atomic_init(&node->newest, version);
    for (uint32_t level = 0; level < height; level++) {
        atomic_init(&node->next[level],
                    atomic_load_explicit(&path[level]->next[level], memory_order_relaxed));
        atomic_store_explicit(&path[level]->next[level], node, memory_order_release);
    }
}

/*
 * A search waits for memory at nearly every node. This takes several through the list in step, so
 * that their waits overlap, and leaves their paths in the processor's cache for add_change().
 */
static void prefetch_paths(const struct pending *table, const struct operation *changes,
                           uint32_t count)
{
    struct lane {
        uint64_t prefix;
        const struct pending_node *node;
        uint32_t levels;
    } lanes[PREFETCH_LANES];
    for (uint32_t i = 0; i < count; i++)
        lanes[i] = (struct lane){slice_word(changes[i].key), table->head, HEIGHT_MAX};
    while (count >= PREFETCH_LANES_MIN) {
        for (struct lane *lane = lanes; lane < lanes + count; lane++) {
            const struct pending_node *next = lane->node->next[lane->levels - 1];
            const bool onward = next != NULL && next->prefix < lane->prefix;
            lane->node = onward ? next : lane->node;
            lane->levels -= !onward;
            if (lane->levels == 0)
                *lane = lanes[--count];
            else
                __builtin_prefetch(lane->node->next[lane->levels - 1]);
        }
    }
}

static void add_changes(struct pending *table, uint64_t batch, struct slice operations)
{
    struct operation changes[PREFETCH_LANES];
    for (struct reader reader = reader_of(operations); reader_more(&reader);) {
        uint32_t count = 0;
        while (count < PREFETCH_LANES && operation_next(&reader, &changes[count])) {
            operation_totals_add(&table->totals.operations, &changes[count]);
            count += changes[count].code == BATCH_PUT || changes[count].code == BATCH_DELETE;
        }
        prefetch_paths(table, changes, count);
        for (uint32_t i = 0; i < count; i++)
            add_change(table, batch, &changes[i]);
    }
}

void pending_add(struct pending *table, uint64_t sequence, struct slice operations)
{
    const uint64_t batch = table->visible + 1;
    const uint64_t blobs = table->totals.operations.blobs;
    const struct slice copy = slice_copy(take(table, operations.length), operations);
    add_changes(table, batch, copy);
    if (table->totals.operations.blobs != blobs) {
        struct pending_batch *entry = take(table, sizeof *entry);
        *entry = (struct pending_batch){NULL, sequence, copy};
        if (table->last_batch != NULL)
            table->last_batch->next = entry;
        else
            table->first_batch = entry;
        table->last_batch = entry;
    }
    table->visible = batch;
}

struct pending_totals pending_totals(const struct pending *table)
{
    return table->totals;
}

const struct pending_batch *pending_blob_batches(const struct pending *table)
{
    return table->first_batch;
}

uint64_t pending_visible(const struct pending *table)
{
    return table != NULL ? table->visible : 0;
}

/* Moves on to the first node that has a visible version. */
static void skip_invisible(struct pending_cursor *cursor)
{
    for (; cursor->node != NULL; cursor->node = cursor->node->next[0]) {
        const struct version *version = cursor->node->newest;
        while (version != NULL && version->batch > cursor->visible)
            version = version->older;
        if (version != NULL) {
            cursor->change = (struct pending_change){
                cursor->node->key, slice_of(version->value, version->length), !version->value};
            return;
        }
    }
}

struct pending_cursor pending_seek(const struct pending *table, uint64_t visible, struct slice key)
{
    struct pending_cursor cursor = {.visible = visible};
    if (visible > 0) {
        cursor.node = descend(table, key, NULL);
        skip_invisible(&cursor);
    }
    return cursor;
}

void pending_next(struct pending_cursor *cursor)
{
    cursor->node = cursor->node->next[0];
    skip_invisible(cursor);
    /* The nodes lie in the order of their arrival, so each step would wait for memory twice. */
    const struct pending_node *ahead = cursor->node != NULL ? cursor->node->next[0] : NULL;
    if (ahead != NULL) {
        __builtin_prefetch(ahead->next[0]);
        __builtin_prefetch(ahead->key.data);
        __builtin_prefetch(ahead->newest);
    }
}

bool pending_find(const struct pending *table, struct slice key, struct pending_change *out)
{
    const struct pending_cursor cursor = pending_seek(table, pending_visible(table), key);
    *out = cursor.change;
    return cursor.node != NULL && slice_equal(cursor.change.key, key);
}
