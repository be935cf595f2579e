#include "tools/lab/rivals/rival.h"

#include <errno.h>
#include <stdlib.h>

#include "engine/base/assertion.h"

int rival_create(const struct rival_kind *kind, const struct rival_shape *shape,
                 struct random_source *random, struct rival **out)
{
    if (shape->capacity == 0 || shape->capacity > RIVAL_CAPACITY_MAX || shape->pages == 0)
        return -EINVAL;
    struct rival *self = calloc(1, sizeof *self);
    if (self == NULL)
        return -ENOMEM;
    self->kind = kind;
    self->shape = *shape;
    for (uint32_t i = 0; i < RIVAL_FUNCTIONS; i++)
        self->functions[i] = random_function(random);
    const int error = kind->start(self);
    if (error < 0)
        rival_destroy(self);
    else
        *out = self;
    return error;
}

void rival_destroy(struct rival *self)
{
    if (self == NULL)
        return;
    free(self->pages);
    free(self->contents);
    free(self->index);
    free(self);
}

int rival_insert(struct rival *self, uint32_t key, uint32_t value)
{
    self->records++;
    return self->kind->add(self, (struct rival_record){key, value});
}

bool rival_find(struct rival *self, uint32_t key, uint32_t *value)
{
    struct rival_spot spot;
    const bool found = self->kind->locate(self, key, &spot);
    if (found && value != NULL)
        *value = rival_at(self, spot.page, spot.slot)->value;
    return found;
}

bool rival_remove(struct rival *self, uint32_t key)
{
    struct rival_spot spot;
    if (!self->kind->locate(self, key, &spot))
        return false;
    (void)rival_take(self, spot.page, spot.slot);
    self->writes++;
    self->records--;
    if (self->kind->after_removal != NULL)
        self->kind->after_removal(self, spot.page, key);
    return true;
}

int rival_grow(struct rival *self, uint32_t pages)
{
    const size_t count = (size_t)self->page_count + pages;
    if (array_reserve(&self->pages, &self->capacities[0], count, sizeof *self->pages) < 0 ||
        array_reserve(&self->contents, &self->capacities[1], count * self->shape.capacity,
                      sizeof *self->contents) < 0)
        return -ENOMEM;
    memset(self->pages + self->page_count, 0, pages * sizeof *self->pages);
    self->page_count += pages;
    self->slots += (uint64_t)pages * self->shape.capacity;
    return 0;
}

int rival_start_plain(struct rival *self)
{
    return rival_grow(self, self->shape.pages);
}

int rival_resize_index(struct rival *self, uint32_t count)
{
    const int error = array_reserve(&self->index, &self->capacities[2], count, sizeof(uint32_t));
    if (error == 0)
        self->index_count = count;
    return error;
}

bool rival_search(struct rival *self, uint32_t page, uint32_t key, struct rival_spot *out)
{
    const struct rival_record *records = rival_at(self, page, 0);
    const uint32_t count = self->pages[page].count;
    uint32_t slot = 0;
    while (slot < count && records[slot].key != key)
        slot++;
    self->reads++;
    *out = (struct rival_spot){page, slot};
    return slot < count;
}

void rival_put(struct rival *self, uint32_t page, struct rival_record record)
{
    ASSERT(!rival_is_full(self, page));
    *rival_at(self, page, self->pages[page].count++) = record;
}

struct rival_record rival_take(struct rival *self, uint32_t page, uint32_t slot)
{
    ASSERT(slot < self->pages[page].count);
    const struct rival_record record = *rival_at(self, page, slot);
    *rival_at(self, page, slot) = *rival_at(self, page, --self->pages[page].count);
    return record;
}

static uint32_t common_divisor(uint32_t a, uint32_t b)
{
    return b == 0 ? a : common_divisor(b, a % b);
}

uint32_t rival_double_probe(const struct rival *self, uint32_t key, uint32_t probe)
{
    const uint32_t pages = self->shape.pages;
    uint32_t step = probe > 0 ? h1_page(self->functions[1], key, pages) : 1;
    while (probe > 0 && common_divisor(pages, step) != 1)
        step++;
    return (uint32_t)((rival_home(self, key, pages) + (uint64_t)probe * step) % pages);
}
