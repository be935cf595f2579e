/*
 * A cache of the compressed blocks that were decoded last. With it, reading a block in pieces costs
 * one device read and one decompression. Nothing has to be invalidated: a blob never changes, and
 * its tag tells it from earlier blobs in the same place.
 */
#ifndef FS_VOLUME_STATE_BLOCKS_H
#define FS_VOLUME_STATE_BLOCKS_H

#include "engine/base/mutex.h"
#include "fs/volume/records/codec.h"

enum {
    BLOCKS_CACHED = 32 /* of at most CODEC_BLOCK bytes each */
};

struct cached_block {
    struct store_blob blob; /* its length is 0 in a free slot */
    uint32_t decoded;
    uint8_t codec;
    bool loading; /* one thread owns the slot, and is filling it */
    uint64_t used_at;
    uint8_t *bytes;
};

struct blocks {
    struct mutex lock; /* never held across I/O */
    pthread_cond_t loaded;
    uint64_t clock GUARDED_BY(&lock);
    struct cached_block slots[BLOCKS_CACHED] GUARDED_BY(&lock);
};

void blocks_init(struct blocks *blocks);
void blocks_destroy(struct blocks *blocks);
/* As codec_read(). Any thread may call it. */
int blocks_read(struct blocks *blocks, struct store *store, struct dictionaries *dictionaries,
                const struct file_extent *extent, uint32_t from, uint32_t to, uint8_t *out);

#endif
