#include "engine/group/records.h"

#include <errno.h>
#include <stdlib.h>

static int make_room(struct records *records, size_t count)
{
    return array_reserve(&records->items, &records->capacity, count, sizeof *records->items);
}

int records_add(struct records *records, const struct image *image, struct slice key,
                const struct slice *value)
{
    if (make_room(records, records->count + 1) < 0)
        return -ENOMEM;
    records->items[records->count++] = (struct record){
        .key = key,
        .value = value != NULL ? *value : slice_empty(),
        .hash = hasher_key(&image->hasher, key),
        .place = value != NULL ? RECORD_OUTSIDE : RECORD_DELETED,
    };
    return 0;
}

int records_add_page(struct records *records, const struct image *image, const uint8_t *page,
                     uint32_t source, enum record_place place)
{
    const uint32_t count = page_count(page);
    if (make_room(records, records->count + count) < 0)
        return -ENOMEM;
    for (uint32_t slot = 0; slot < count; slot++) {
        const struct page_record found = page_record(page, slot);
        records->items[records->count++] = (struct record){
            .key = found.key,
            .value = found.value,
            .hash = hasher_key(&image->hasher, found.key),
            .position = (uint32_t)(found.key.data - page),
            .source = (uint16_t)source,
            .place = (uint8_t)place,
        };
        if (place == RECORD_ON_DISK)
            writer_bytes(&records->keys, found.key);
    }
    return records->keys.failed ? -ENOMEM : 0;
}

static int by_key(const void *a, const void *b)
{
    return slice_compare(((const struct record *)a)->key, ((const struct record *)b)->key);
}

int records_sort(struct records *records, struct slice low, struct slice high)
{
    struct record *items = records->items;
    if (records->count == 0)
        return 0;
    /* The copied keys stopped moving only when the last was added. */
    for (size_t i = 0, at = 0; i < records->count; i++) {
        if (items[i].place == RECORD_ON_DISK) {
            items[i].key.data = records->keys.data + at;
            items[i].value.data = NULL;
            at += items[i].key.length;
        }
    }
    qsort(items, records->count, sizeof *items, by_key);
    for (size_t i = 1; i < records->count; i++)
        if (slice_equal(items[i - 1].key, items[i].key))
            return -EIO;
    const bool inside =
        slice_compare(items[0].key, low) >= 0 && slice_below(items[records->count - 1].key, high);
    return inside ? 0 : -EIO;
}

int records_apply(struct records *records, const struct record *changes, size_t count)
{
    if (make_room(records, records->count + count) < 0)
        return -ENOMEM;
    /* Merging from the back needs no second array. */
    struct record *items = records->items;
    const size_t end = records->count + count;
    size_t old = records->count;
    size_t out = end;
    while (count > 0) {
        const int order = old > 0 ? by_key(&items[old - 1], &changes[count - 1]) : -1;
        if (order > 0) {
            items[--out] = items[--old];
            continue;
        }
        old -= order == 0;
        if (changes[--count].place != RECORD_DELETED)
            items[--out] = changes[count];
    }
    memmove(items + old, items + out, (end - out) * sizeof *items);
    records->count = old + end - out;
    return 0;
}

uint64_t records_bytes(const struct record *items, size_t count)
{
    uint64_t bytes = 0;
    for (size_t i = 0; i < count; i++)
        bytes += record_size(&items[i]);
    return bytes;
}

void records_build_page(const struct image *image, struct record *items, size_t count,
                        const struct page_identity *identity, uint64_t address, uint8_t *page)
{
    uint32_t members = 0;
    for (size_t i = 0; i < count; i++)
        members += items[i].target == identity->index;
    struct page_builder builder = page_begin(page, identity, members);
    for (struct record *record = items; members > 0; record++) {
        if (record->target != identity->index)
            continue;
        page_add(&builder,
                 &(struct page_record){record->key, record->value, record->hash.fingerprint});
        record->place = RECORD_PLACED;
        members--;
    }
    page_finish(image, &builder, address);
}

void records_clear(struct records *records)
{
    records->count = 0;
    writer_release(&records->keys);
}

void records_release(struct records *records)
{
    records_clear(records);
    free(records->items);
    *records = (struct records){0};
}
