#include "fs/volume/numbering/counts.h"

#include <stdlib.h>

#include "engine/base/cancellation.h"
#include "engine/maintain/annex.h"

enum {
    /* Stored counts up to this size are read at once. Of longer ones, blocks are read on demand. */
    WHOLE_BYTES = 1 << 20,
    CACHED_BLOCKS = 2048,
    SWEEP_BLOCKS = 256, /* in one read, when all are wanted */
};

struct table_block {
    uint64_t index;
    uint8_t bytes[COUNTS_BLOCK];
};

struct counts {
    struct volume *volume;
    struct writer bytes; /* all of the counts, or all that follows the blocks */
    bool has_blocks;
    uint64_t blocks;
    const le64 *firsts;
    le16 *pages;
    struct mutex lock;
    struct table_block *cache[CACHED_BLOCKS] GUARDED_BY(lock);
};

/* Finds the parts in `bytes`, which are the end of counts of this length. */
static bool take_apart(struct counts *self, uint64_t length, uint64_t pages)
{
    if (self->bytes.length < sizeof(struct counts_trailer) + pages * sizeof(le16))
        return false;
    uint8_t *end = self->bytes.data + self->bytes.length - sizeof(struct counts_trailer);
    const struct counts_trailer *trailer = (const struct counts_trailer *)end;
    const uint64_t table = length - sizeof *trailer - pages * sizeof(le16);
    self->blocks = table / (COUNTS_BLOCK + sizeof(le64));
    self->has_blocks = self->bytes.length == length;
    self->pages = (le16 *)end - pages;
    self->firsts = (const le64 *)self->pages - self->blocks;
    return le64_get(&trailer->pages) == pages && le64_get(&trailer->blocks) == self->blocks &&
           table % (COUNTS_BLOCK + sizeof(le64)) == 0;
}

static int load_stored(struct counts *self, uint64_t pages)
{
    struct store *store = self->volume->store;
    const uint64_t length = store_annex_length(store);
    const uint64_t fixed = sizeof(struct counts_trailer) + pages * sizeof(le16);
    if (length < fixed)
        return -ENOENT;
    const uint64_t blocks = (length - fixed) / (COUNTS_BLOCK + sizeof(le64));
    const uint64_t from = blocks * COUNTS_BLOCK > WHOLE_BYTES ? blocks * COUNTS_BLOCK : 0;
    void *bytes = writer_extend(&self->bytes, length - from);
    const int error = bytes != NULL ? store_annex_read(store, from, length - from, bytes) : -ENOMEM;
    return error < 0 || take_apart(self, length, pages) ? error : -EIO;
}

int counts_load(struct volume *volume, struct counts **out)
{
    struct counts *self = malloc(sizeof *self);
    if (self == NULL)
        return -ENOMEM;
    *self = (struct counts){.volume = volume, .lock = MUTEX_INITIALIZER};
    struct store_stats stats;
    store_stats(volume->store, &stats);
    int error = load_stored(self, stats.pages);
    if (error == -ENOENT || error == -EIO) {
        writer_release(&self->bytes);
        error = census_take(volume, &self->bytes);
        if (error == 0 && !take_apart(self, self->bytes.length, stats.pages))
            error = -EIO;
    }
    if (error == 0)
        *out = self;
    else
        counts_destroy(self);
    return error;
}

void counts_destroy(struct counts *counts) UNSHARED
{
    if (counts == NULL)
        return;
    for (uint32_t i = 0; i < CACHED_BLOCKS; i++)
        free(counts->cache[i]);
    writer_release(&counts->bytes);
    mutex_destroy(&counts->lock);
    free(counts);
}

le16 *counts_pages(struct counts *counts)
{
    return counts->pages;
}

static uint32_t block_rows(const uint8_t *block)
{
    return (uint32_t)min_u64(le16_get(block), COUNTS_BLOCK / sizeof(le16) - 1);
}

static struct reader row_at(const uint8_t *block, uint32_t slot)
{
    const size_t start = min_u64(le16_get(block + (1 + slot) * sizeof(le16)), COUNTS_BLOCK);
    return reader_of(slice_of(block + start, COUNTS_BLOCK - start));
}

static bool row_decode(const uint8_t *block, uint32_t slot, struct directory_row *out)
{
    struct reader reader = row_at(block, slot);
    out->ino = reader_varint_max(&reader, QUANTITY_MAX);
    out->parent = reader_varint_max(&reader, QUANTITY_MAX);
    out->name = reader_string(&reader);
    return !reader.failed;
}

static int block_find(const uint8_t *block, uint64_t ino, uint8_t name[VOLUME_NAME_MAX],
                      struct directory_row *out)
{
    for (uint32_t low = 0, high = block_rows(block); low < high;) {
        const uint32_t middle = low + (high - low) / 2;
        struct reader row = row_at(block, middle);
        const uint64_t found = reader_varint(&row);
        if (found < ino) {
            low = middle + 1;
        } else if (found > ino || !row_decode(block, middle, out) ||
                   name_validate(out->name) != 0) {
            high = middle;
        } else {
            out->name = slice_copy(name, out->name);
            return 0;
        }
    }
    return -ENOENT;
}

/* The last block that starts at or below the number, or else the first. */
static uint64_t block_of(const struct counts *self, uint64_t ino)
{
    uint64_t low = 0;
    for (uint64_t high = self->blocks; high - low > 1;) {
        const uint64_t middle = low + (high - low) / 2;
        if (le64_get(&self->firsts[middle]) <= ino)
            low = middle;
        else
            high = middle;
    }
    return low;
}

static const struct table_block *cached_block(const struct counts *self, uint64_t index)
    REQUIRES(self->lock)
{
    const struct table_block *block = self->cache[index % CACHED_BLOCKS];
    return block != NULL && block->index == index ? block : NULL;
}

/* Takes over the block. */
static void keep_block(struct counts *self, struct table_block *block)
{
    mutex_lock(&self->lock);
    free(self->cache[block->index % CACHED_BLOCKS]);
    self->cache[block->index % CACHED_BLOCKS] = block;
    mutex_unlock(&self->lock);
}

static int find_in_stored_block(struct counts *self, uint64_t index, uint64_t ino,
                                uint8_t name[VOLUME_NAME_MAX], struct directory_row *out)
{
    mutex_lock(&self->lock);
    const struct table_block *cached = cached_block(self, index);
    int error = cached != NULL ? block_find(cached->bytes, ino, name, out) : 0;
    mutex_unlock(&self->lock);
    if (cached != NULL)
        return error;
    struct table_block *block = malloc(sizeof *block);
    error = block == NULL ? -ENOMEM
                          : store_annex_read(self->volume->store, index * COUNTS_BLOCK,
                                             COUNTS_BLOCK, block->bytes);
    if (error < 0) {
        free(block);
        return error;
    }
    block->index = index;
    error = block_find(block->bytes, ino, name, out);
    keep_block(self, block);
    return error;
}

int counts_find_directory(struct counts *counts, uint64_t ino, uint8_t name[VOLUME_NAME_MAX],
                          struct directory_row *out)
{
    const uint64_t index = block_of(counts, ino);
    const int error = counts->blocks == 0 ? -ENOENT
                      : counts->has_blocks
                          ? block_find(counts->bytes.data + index * COUNTS_BLOCK, ino, name, out)
                          : find_in_stored_block(counts, index, ino, name, out);
    return error == -ENOENT ? volume_damage(counts->volume, ino, "or missing name") : error;
}

static bool is_cached(struct counts *self, uint64_t index)
{
    mutex_lock(&self->lock);
    const bool cached = cached_block(self, index) != NULL;
    mutex_unlock(&self->lock);
    return cached;
}

int counts_prefetch(struct counts *counts, size_t count,
                    uint64_t (*directory)(void *context, size_t index), void *context)
{
    if (counts->has_blocks)
        return 0;
    struct store *store = counts->volume->store;
    const size_t most = min_u64(count, CACHED_BLOCKS);
    struct store_blob_read *reads = reallocarray(NULL, most + 1, sizeof *reads);
    struct table_block *blocks[CACHED_BLOCKS];
    size_t wanted = 0;
    int error = reads != NULL ? 0 : -ENOMEM;
    uint64_t last = UINT64_MAX;
    for (size_t i = 0; error == 0 && i < count && wanted < most; i++) {
        const uint64_t ino = directory(context, i);
        const uint64_t index = ino > VOLUME_ROOT ? block_of(counts, ino) : last;
        const bool needed = index != last && !is_cached(counts, index);
        last = index;
        if (needed && (blocks[wanted] = malloc(sizeof **blocks)) == NULL) {
            error = -ENOMEM;
        } else if (needed) {
            blocks[wanted]->index = index;
            reads[wanted] = store_annex_plan_read(store, index * COUNTS_BLOCK, COUNTS_BLOCK,
                                                  blocks[wanted]->bytes);
            wanted++;
        }
    }
    if (error == 0 && wanted > 0)
        error = store_read_blobs(store, reads, wanted);
    for (size_t i = 0; i < wanted; i++) {
        if (error == 0 && reads[i].error == 0)
            keep_block(counts, blocks[i]);
        else
            free(blocks[i]);
    }
    free(reads);
    return error;
}

int counts_ascend(struct counts *counts, struct ascent *ascent, uint8_t name[VOLUME_NAME_MAX],
                  struct directory_row *row)
{
    if (row->parent == ascent->landmark)
        return volume_damage(counts->volume, row->parent, "path");
    if ((ascent->steps & (ascent->steps + 1)) == 0)
        ascent->landmark = row->parent;
    ascent->steps++;
    return counts_find_directory(counts, row->parent, name, row);
}

int counts_each_directory(struct counts *counts,
                          int (*visit)(void *context, const struct directory_row *row),
                          void *context)
{
    uint8_t *sweep = counts->has_blocks ? NULL : malloc((size_t)SWEEP_BLOCKS * COUNTS_BLOCK);
    int result = counts->has_blocks || sweep != NULL ? 0 : -ENOMEM;
    for (uint64_t i = 0; result == 0 && i < counts->blocks; i++) {
        result = cancellation_check();
        if (result == 0 && sweep != NULL && i % SWEEP_BLOCKS == 0)
            result =
                store_annex_read(counts->volume->store, i * COUNTS_BLOCK,
                                 min_u64(counts->blocks - i, SWEEP_BLOCKS) * COUNTS_BLOCK, sweep);
        const uint8_t *block = sweep != NULL ? sweep + i % SWEEP_BLOCKS * COUNTS_BLOCK
                                             : counts->bytes.data + i * COUNTS_BLOCK;
        for (uint32_t slot = 0; result == 0 && slot < block_rows(block); slot++) {
            struct directory_row row;
            result = row_decode(block, slot, &row) ? visit(context, &row) : -EIO;
        }
    }
    free(sweep);
    return result;
}
