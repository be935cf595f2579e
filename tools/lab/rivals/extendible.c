/*
 * Extendible hashing: `index` is the directory, in RAM, indexed by the hash's low bits. A page's
 * mark is how many of those bits its records share. Pages split and never merge.
 */
#include <errno.h>

#include "tools/lab/rivals/rival.h"

enum {
    DEPTH_MAX = 26
};

static int resize_directory(struct rival *self, uint32_t entries)
{
    self->memory_bits = (uint64_t)entries * 32;
    return rival_resize_index(self, entries);
}

static int start(struct rival *self)
{
    if (resize_directory(self, 1) < 0)
        return -ENOMEM;
    self->index[0] = 0;
    return rival_grow(self, 1);
}

static uint32_t page_of(const struct rival *self, uint32_t key)
{
    return self->index[rival_home(self, key, self->index_count)];
}

static bool locate(struct rival *self, uint32_t key, struct rival_spot *out)
{
    return rival_search(self, page_of(self, key), key, out);
}

static int split(struct rival *self, uint32_t key)
{
    const uint32_t page = page_of(self, key);
    const uint32_t fresh = self->page_count;
    const uint32_t bit = UINT32_C(1) << self->pages[page].mark;
    if (self->pages[page].mark == DEPTH_MAX)
        return -ENOSPC;
    if (bit == self->index_count) {
        if (resize_directory(self, 2 * bit) < 0)
            return -ENOMEM;
        memcpy(self->index + bit, self->index, bit * sizeof *self->index);
    }
    if (rival_grow(self, 1) < 0)
        return -ENOMEM;
    self->pages[fresh].mark = ++self->pages[page].mark;
    for (uint32_t i = rival_home(self, key, bit) + bit; i < self->index_count; i += 2 * bit)
        self->index[i] = fresh;
    for (uint32_t slot = self->pages[page].count; slot-- > 0;)
        if (page_of(self, rival_at(self, page, slot)->key) == fresh)
            rival_put(self, fresh, rival_take(self, page, slot));
    self->writes++;
    return 0;
}

static int add(struct rival *self, struct rival_record record)
{
    while (rival_is_full(self, page_of(self, record.key))) {
        const int error = split(self, record.key);
        if (error < 0)
            return error;
    }
    rival_put(self, page_of(self, record.key), record);
    self->reads++;
    self->writes++;
    return 0;
}

const struct rival_kind extendible_hashing = {"extendible hashing", start, locate, add, NULL};
