#include "fs/volume/state/blocks.h"

#include <stdlib.h>

#include "engine/base/cancellation.h"

void blocks_init(struct blocks *blocks)
{
    *blocks = (struct blocks){.lock = MUTEX_INITIALIZER, .loaded = PTHREAD_COND_INITIALIZER};
}

void blocks_destroy(struct blocks *blocks) UNSHARED
{
    for (uint32_t i = 0; i < BLOCKS_CACHED; i++)
        free(blocks->slots[i].bytes);
    pthread_cond_destroy(&blocks->loaded);
    mutex_destroy(&blocks->lock);
}

/* Extents are untrusted, so two that name one blob may still disagree about it. */
static bool is_for(const struct cached_block *slot, const struct file_extent *extent)
{
    return slot->blob.offset == extent->blob.offset && slot->blob.tag == extent->blob.tag &&
           slot->blob.length == extent->blob.length && slot->decoded == extent->decoded &&
           slot->codec == extent->codec;
}

/* The extent's slot, or else the least recently used one; NULL if the caller must wait. */
static struct cached_block *choose(struct blocks *blocks, const struct file_extent *extent)
    REQUIRES(&blocks->lock)
{
    struct cached_block *oldest = NULL;
    for (uint32_t i = 0; i < BLOCKS_CACHED; i++) {
        struct cached_block *slot = &blocks->slots[i];
        if (is_for(slot, extent))
            return slot->loading ? NULL : slot;
        if (!slot->loading && (oldest == NULL || slot->used_at < oldest->used_at))
            oldest = slot;
    }
    return oldest;
}

/* Lets go of the lock meanwhile. */
static int load(struct blocks *blocks, struct store *store, struct dictionaries *dictionaries,
                const struct file_extent *extent, struct cached_block *slot) REQUIRES(&blocks->lock)
{
    uint8_t *bytes = slot->bytes;
    *slot = (struct cached_block){
        .blob = extent->blob, .decoded = extent->decoded, .codec = extent->codec, .loading = true};
    mutex_unlock(&blocks->lock);
    free(bytes);
    const int result = codec_read_block(store, dictionaries, extent, &bytes);
    mutex_lock(&blocks->lock);
    slot->bytes = bytes;
    slot->loading = false;
    if (result != 0)
        slot->blob.length = 0;
    pthread_cond_broadcast(&blocks->loaded);
    return result;
}

int blocks_read(struct blocks *blocks, struct store *store, struct dictionaries *dictionaries,
                const struct file_extent *extent, uint32_t from, uint32_t to, uint8_t *out)
{
    ASSERT(extent->start <= from && from <= to && to <= file_extent_end(extent));
    if (extent->codec == CODEC_PLAIN)
        return codec_read(store, dictionaries, extent, from, to, out);
    mutex_lock(&blocks->lock);
    struct cached_block *slot = NULL;
    int result = 0;
    while (result == 0 && (slot = choose(blocks, extent)) == NULL)
        result = cancellation_wait(&blocks->loaded, &blocks->lock);
    if (result == 0 && !is_for(slot, extent))
        result = load(blocks, store, dictionaries, extent, slot);
    if (result == 0) {
        slot->used_at = ++blocks->clock;
        memcpy(out, slot->bytes + extent->skip + (from - extent->start), to - from);
    }
    mutex_unlock(&blocks->lock);
    return result;
}
