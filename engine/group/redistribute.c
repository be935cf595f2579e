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
    self->waiting = malloc((2 * count + 1) * sizeof(void *));
    if (self->waiting == NULL)
        return -ENOMEM;
    self->members = self->waiting + count;

    /* By old page and then by key is by address, unless a page was out of order. */
    size_t ends[2 * FORMAT_GROUP_MAX] = {0};
    for (size_t i = 0; i < count; i++)
        ends[items[i].source] += items[i].place == RECORD_BUFFERED;
    self->count = 0;
    for (size_t source = sizeof ends / sizeof *ends; source-- > 0;)
        ends[source] = self->count += ends[source];
    for (size_t i = 0; i < count; i++)
        if (items[i].place == RECORD_BUFFERED)
            self->waiting[--ends[items[i].source]] = &items[i];
    for (size_t i = 1; i < self->count; i++)
        if (by_falling_address(&self->waiting[i - 1], &self->waiting[i]) > 0)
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

/* Lists a part's records by new page. Those of page i start at `starts[i]`. */
static void list_members(struct redistribution *self, struct record *items, size_t count,
                         size_t *starts)
{
    for (size_t i = 0; i < count; i++)
        starts[items[i].target]++;
    for (size_t page = 1; page <= FORMAT_GROUP_MAX; page++)
        starts[page] += starts[page - 1];
    for (size_t i = count; i-- > 0;)
        self->members[--starts[items[i].target]] = &items[i];
}

void redistribution_build(struct redistribution *self, struct record *items,
                          const struct part *part, uint32_t first, uint32_t count)
{
    ASSERT(first + count <= part->group.pages);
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
    size_t starts[FORMAT_GROUP_MAX + 1] = {0};
    list_members(self, items + part->first, part->count, starts);
    for (uint32_t i = 0; i < count; i++) {
        const size_t *start = &starts[first + i];
        identity.index = first + i;
        struct page_builder builder = page_begin(spare, &identity, (uint32_t)(start[1] - start[0]));
        for (size_t at = start[0]; at < start[1]; at++)
            record_place(self->members[at], &builder);
        page_finish(self->image, &builder, group_page_offset(self->image, &part->group, first + i));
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
        /* So that the device works while the next group is built. */
        device_start_flush(image->io.device, extent.offset, extent.length);
    }
    redistribution_end(&self);
    return error;
}
