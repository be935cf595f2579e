#include "engine/maintain/inventory.h"

#include <stdlib.h>

#include "engine/store/maintenance.h"

struct taking {
    struct inventory *inventory;
    const struct store_compactor *compactor;
    uint64_t from;
    uint64_t budget;
    uint64_t records;
    struct store_blob blobs[STORE_RECORD_BLOBS_MAX];
};

static int by_offset(const void *a, const void *b)
{
    const uint64_t first = ((const struct item *)a)->offset;
    const uint64_t second = ((const struct item *)b)->offset;
    return (first > second) - (first < second);
}

static void sort(struct inventory *inventory)
{
    if (inventory->count > 0)
        qsort(inventory->items, inventory->count, sizeof *inventory->items, by_offset);
}

static void keep_lower_half(struct inventory *inventory)
{
    struct writer keys = {0};
    sort(inventory);
    inventory->count /= 2;
    inventory->end = inventory->items[inventory->count].offset;
    for (struct item *item = inventory->items; item < inventory->items + inventory->count; item++) {
        const size_t start = keys.length;
        writer_bytes(&keys, inventory_key(inventory, item));
        item->key = start;
    }
    writer_release(&inventory->keys);
    inventory->keys = keys;
}

static int add(struct taking *self, struct extent extent, struct slice key, bool is_group)
{
    struct inventory *inventory = self->inventory;
    if (extent.offset < self->from || extent.offset >= inventory->end)
        return 0;
    if (array_reserve(&inventory->items, &inventory->capacity, inventory->count + 1,
                      sizeof(struct item)) < 0)
        return -ENOMEM;
    inventory->items[inventory->count++] =
        (struct item){extent.offset, inventory->keys.length, (uint32_t)extent.length,
                      (uint16_t)key.length, is_group};
    writer_bytes(&inventory->keys, key);
    if (!inventory->keys.failed && inventory->count > 1 &&
        inventory->count * sizeof(struct item) + inventory->keys.length > self->budget)
        keep_lower_half(inventory);
    return inventory->keys.failed ? -ENOMEM : 0;
}

static int add_blobs(void *context, struct slice key, struct slice value)
{
    struct taking *self = context;
    const struct store_compactor *compactor = self->compactor;
    const size_t count = compactor->blobs(compactor->context, key, value, self->blobs);
    int error = ++self->records % 1024 == 0 && compactor->go_on != NULL &&
                        !compactor->go_on(compactor->context)
                    ? -EINTR
                    : 0;
    for (size_t i = 0; error == 0 && i < count; i++)
        if (blob_is_valid(&self->blobs[i]))
            error = add(self, blob_extent(&self->blobs[i]), key, false);
    return error;
}

int inventory_take(struct inventory *inventory, struct store *store,
                   const struct store_compactor *compactor, uint64_t from)
{
    struct core *core = store_core(store);
    struct taking self = {.inventory = inventory,
                          .compactor = compactor,
                          .from = from,
                          .budget = core->options.pending_bytes / 4};
    inventory_release(inventory);
    inventory->end = FORMAT_END;
    int error = 0;
    struct header_entry entry = {.high = slice_empty()};
    committer_lock(core->committer);
    do {
        header_find(committer_catalog(core->committer)->header, entry.high, &entry);
        error = add(&self, group_extent(&core->image, &entry.group), entry.low, true);
    } while (error == 0 && entry.high.length > 0);
    committer_unlock(core->committer);
    if (error == 0 && compactor->blobs != NULL)
        error = store_scan_readable(store, slice_empty(), slice_empty(), add_blobs, &self,
                                    &inventory->met_damage);
    sort(inventory);
    return error;
}

void inventory_release(struct inventory *inventory)
{
    free(inventory->items);
    writer_release(&inventory->keys);
    *inventory = (struct inventory){0};
}
