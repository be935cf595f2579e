/*
 * Litwin and Lomet's bounded disorder. A node owns a range of keys, and is a hash table followed by
 * one overflow page. It fails when that is full too, and then splits at its median. `index` holds
 * each node's least key and first page, in key order. A page's mark says that it has overflowed.
 */
#include <errno.h>
#include <stdlib.h>

#include "tools/lab/rivals/rival.h"

static int new_node(struct rival *self, uint32_t at, uint32_t least)
{
    const uint32_t first = self->page_count;
    if (rival_grow(self, self->shape.pages + 1) < 0 ||
        rival_resize_index(self, self->index_count + 2) < 0)
        return -ENOMEM;
    memmove(self->index + at + 2, self->index + at,
            (self->index_count - at - 2) * sizeof *self->index);
    self->index[at] = least;
    self->index[at + 1] = first;
    self->memory_bits = (uint64_t)self->index_count * 32;
    return 0;
}

static int start(struct rival *self)
{
    return new_node(self, 0, 0);
}

/* Its place in `index`. */
static uint32_t node_of(const struct rival *self, uint32_t key)
{
    uint32_t node = 0;
    for (uint32_t count = self->index_count / 2; count > 1; count -= count / 2)
        if (self->index[2 * (node + count / 2)] <= key)
            node += count / 2;
    return 2 * node;
}

static bool locate(struct rival *self, uint32_t key, struct rival_spot *out)
{
    const uint32_t first = self->index[node_of(self, key) + 1];
    const uint32_t page = first + rival_home(self, key, self->shape.pages);
    return rival_search(self, page, key, out) ||
           (self->pages[page].mark && rival_search(self, first + self->shape.pages, key, out));
}

static int by_key(const void *a, const void *b)
{
    const struct rival_record *left = a;
    const struct rival_record *right = b;
    return (left->key > right->key) - (left->key < right->key);
}

/* A node is contiguous, so this costs one more read and two writes. */
static int split(struct rival *self, uint32_t node, struct rival_record record)
{
    const uint32_t first = self->index[node + 1];
    const uint64_t reads = self->reads + 1;
    const uint64_t writes = self->writes + 2;
    struct rival_record *records =
        malloc(((self->shape.pages + (size_t)1) * self->shape.capacity + 1) * sizeof record);
    if (records == NULL)
        return -ENOMEM;
    size_t count = 0;
    records[count++] = record;
    for (uint32_t page = first; page <= first + self->shape.pages; page++) {
        while (self->pages[page].count > 0)
            records[count++] = rival_take(self, page, 0);
        self->pages[page].mark = false;
    }
    qsort(records, count, sizeof record, by_key);
    int error = new_node(self, node + 2, records[count / 2].key);
    while (error == 0 && count > 0)
        error = self->kind->add(self, records[--count]);
    free(records);
    self->reads = reads;
    self->writes = writes;
    return error;
}

static int add(struct rival *self, struct rival_record record)
{
    const uint32_t node = node_of(self, record.key);
    const uint32_t first = self->index[node + 1];
    uint32_t page = first + rival_home(self, record.key, self->shape.pages);
    self->reads++;
    if (rival_is_full(self, page)) {
        self->writes += !self->pages[page].mark;
        self->pages[page].mark = true;
        page = first + self->shape.pages;
        self->reads++;
    }
    if (rival_is_full(self, page))
        return self->shape.single_node ? -ENOSPC : split(self, node, record);
    rival_put(self, page, record);
    self->writes++;
    return 0;
}

const struct rival_kind bounded_disorder = {"bounded disorder", start, locate, add, NULL};
