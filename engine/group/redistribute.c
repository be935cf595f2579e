#include "engine/group/redistribute.h"

#include <errno.h>
#include <stdlib.h>

uint32_t redistribution_buffers(uint32_t old_pages, const struct layout *layout)
{
    /* A part leaves the buffers once it is written, so the old pages plus one part also do. */
    return (uint32_t)max_u64(old_pages, min_u64(layout->pages, old_pages + layout->largest)) + 1;
}

static int by_falling_address(const void *a, const void *b)
{
    const uint8_t *first = (*(struct record *const *)a)->key.data;
    const uint8_t *second = (*(struct record *const *)b)->key.data;
    return (first < second) - (first > second);
}

int redistribution_start(struct redistribution *self, struct record *items, size_t count)
{
    self->count = 0;
    self->waiting = malloc((count + 1) * sizeof(void *));
    if (self->waiting == NULL)
        return -ENOMEM;
    for (size_t i = 0; i < count; i++)
        if (items[i].place == RECORD_BUFFERED)
            self->waiting[self->count++] = &items[i];
    qsort(self->waiting, self->count, sizeof(void *), by_falling_address);
    return 0;
}

void redistribution_end(struct redistribution *self)
{
    free(self->waiting);
    self->waiting = NULL;
}

/* Moves every waiting record to `limit` or above. */
static void clear_below(struct redistribution *self, const uint8_t *limit)
{
    while (self->count > 0 && self->waiting[self->count - 1]->place == RECORD_PLACED)
        self->count--;
    if (self->count == 0 || self->waiting[self->count - 1]->key.data >= limit)
        return;
    uint8_t *top = self->buffers + (size_t)self->pages * self->image->page_size;
    size_t kept = 0;
    for (size_t i = 0; i < self->count; i++) {
        struct record *record = self->waiting[i];
        if (record->place == RECORD_PLACED)
            continue;
        const size_t length = record->key.length + record->value.length;
        top -= length;
        memmove(top, record->key.data, length);
        record->key.data = top;
        record->value.data = top + record->key.length;
        self->waiting[kept++] = record;
    }
    self->count = kept;
    assert(top >= limit);
}

void redistribution_build(struct redistribution *self, struct record *items,
                          const struct part *part, uint32_t first, uint32_t count)
{
    const size_t page_size = self->image->page_size;
    uint8_t *spare = self->buffers + self->pages * page_size;
    struct page_identity identity = {
        .birth = part->birth,
        .revision = part->birth,
        .low = part->low,
        .high = part->high,
        .pages = part->group.pages,
        .function = part->group.function,
    };
    for (uint32_t i = 0; i < count; i++) {
        identity.index = first + i;
        records_build_page(self->image, items + part->first, part->count, &identity,
                           group_page_offset(self->image, &part->group, first + i), spare);
        clear_below(self, self->buffers + (i + 1) * page_size);
        memcpy(self->buffers + i * page_size, spare, page_size);
    }
}

int redistribute(struct image *image, uint8_t *buffers, uint32_t old_pages, struct records *records,
                 const struct layout *layout)
{
    struct redistribution self = {
        .image = image,
        .buffers = buffers,
        .pages = redistribution_buffers(old_pages, layout) - 1,
    };
    int error = redistribution_start(&self, records->items, records->count);
    for (size_t i = 0; error == 0 && i < layout->count; i++) {
        const struct part *part = &layout->parts[i];
        const struct extent extent = group_extent(image, &part->group);
        redistribution_build(&self, records->items, part, 0, part->group.pages);
        error = io_write(&image->io, buffers, (size_t)extent.length, extent.offset);
    }
    redistribution_end(&self);
    return error;
}
