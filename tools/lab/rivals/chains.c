/*
 * Separate chaining, and linear hashing, which is the same with one more bucket whenever the load
 * passes a limit. `index` gives each bucket's primary page; on a disk that would be arithmetic, so
 * it is not counted as RAM. A page's mark is its capacity.
 */
#include <errno.h>
#include <stdlib.h>

#include "tools/lab/rivals/rival.h"

static int new_page(struct rival *self, uint32_t capacity, uint32_t *out)
{
    if (self->free_page != 0) {
        *out = self->free_page;
        self->free_page = self->pages[*out].next;
    } else {
        *out = self->page_count;
        if (rival_grow(self, 1) < 0)
            return -ENOMEM;
        self->slots -= self->shape.capacity;
    }
    self->pages[*out] = (struct rival_page){.mark = capacity};
    self->slots += capacity;
    return 0;
}

static void free_next(struct rival *self, uint32_t before)
{
    const uint32_t page = self->pages[before].next;
    self->slots -= self->pages[page].mark;
    self->pages[before].next = self->pages[page].next;
    self->pages[page].next = self->free_page;
    self->free_page = page;
}

static int new_bucket(struct rival *self)
{
    const int error = rival_resize_index(self, self->index_count + 1);
    return error < 0 ? error
                     : new_page(self, self->shape.capacity, &self->index[self->index_count - 1]);
}

static int start(struct rival *self)
{
    const struct rival_shape *shape = &self->shape;
    int error =
        shape->overflow_capacity > 0 && shape->overflow_capacity <= shape->capacity ? 0 : -EINVAL;
    while (error == 0 && self->index_count < shape->pages)
        error = new_bucket(self);
    return error;
}

/* The buckets that there were when the present doubling began. */
static uint32_t round_size(const struct rival *self)
{
    uint32_t size = self->shape.pages;
    while (2 * size <= self->index_count)
        size *= 2;
    return size;
}

static uint32_t head_of(const struct rival *self, uint32_t key)
{
    const uint32_t size = round_size(self);
    const uint32_t bucket = rival_home(self, key, 2 * size);
    return self->index[bucket < self->index_count ? bucket : bucket - size];
}

static bool locate(struct rival *self, uint32_t key, struct rival_spot *out)
{
    for (uint32_t page = head_of(self, key); !rival_search(self, page, key, out);)
        if ((page = self->pages[page].next) == 0)
            return false;
    return true;
}

static int add(struct rival *self, struct rival_record record)
{
    uint32_t page = head_of(self, record.key);
    for (self->reads++; self->pages[page].count == self->pages[page].mark;) {
        uint32_t next = self->pages[page].next;
        if (next != 0)
            self->reads++;
        else if (new_page(self, self->shape.overflow_capacity, &next) == 0)
            self->writes++; /* the link */
        else
            return -ENOMEM;
        self->pages[page].next = next;
        page = next;
    }
    rival_put(self, page, record);
    self->writes++;
    return 0;
}

static void drop_if_empty(struct rival *self, uint32_t page, uint32_t key)
{
    uint32_t before = head_of(self, key);
    if (before == page || self->pages[page].count > 0)
        return;
    while (self->pages[before].next != page)
        before = self->pages[before].next;
    free_next(self, before);
}

static uint32_t chain_length(const struct rival *self, uint32_t page)
{
    uint32_t length = 1;
    while ((page = self->pages[page].next) != 0)
        length++;
    return length;
}

/* It costs a read for each page of the old chain, and a write for each of the two new ones. */
static int split(struct rival *self)
{
    const uint32_t head = self->index[self->index_count - round_size(self)];
    const uint32_t length = chain_length(self, head);
    const uint64_t reads = self->reads + length;
    const uint64_t writes = self->writes;
    struct rival_record *records = malloc((size_t)length * self->shape.capacity * sizeof *records);
    if (records == NULL)
        return -ENOMEM;
    size_t count = 0;
    for (uint32_t i = 0, page = head; i < length; i++, page = self->pages[page].next)
        while (self->pages[page].count > 0)
            records[count++] = rival_take(self, page, 0);
    while (self->pages[head].next != 0)
        free_next(self, head);
    int error = new_bucket(self);
    while (error == 0 && count > 0)
        error = add(self, records[--count]);
    free(records);
    if (error < 0)
        return error;
    self->reads = reads;
    self->writes =
        writes + chain_length(self, head) + chain_length(self, self->index[self->index_count - 1]);
    return 0;
}

static int add_and_split(struct rival *self, struct rival_record record)
{
    const int error = add(self, record);
    const double slots = (double)self->index_count * self->shape.capacity;
    return error == 0 && (double)self->records > self->shape.load * slots ? split(self) : error;
}

const struct rival_kind separate_chaining = {"separate chaining", start, locate, add,
                                             drop_if_empty};
const struct rival_kind linear_hashing = {"linear hashing", start, locate, add_and_split,
                                          drop_if_empty};
