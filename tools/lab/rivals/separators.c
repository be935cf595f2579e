/*
 * Gonnet and Larson's separators (Eh-LIST). A key has a signature for each probe, and belongs to
 * the first page whose separator, which is in RAM, is above it. Separators only fall.
 */
#include <errno.h>
#include <stdlib.h>

#include "tools/lab/rivals/rival.h"

struct address {
    uint32_t page;
    uint32_t signature;
};

struct evicted_records {
    struct rival_record *records;
    size_t count;
    size_t capacity;
};

static uint32_t signatures(const struct rival *self)
{
    return (UINT32_C(1) << self->shape.separator_bits) - 1;
}

static int start(struct rival *self)
{
    if (self->shape.separator_bits < 2 || self->shape.separator_bits > 16)
        return -EINVAL;
    const int error = rival_resize_index(self, self->shape.pages);
    for (uint32_t page = 0; page < self->index_count; page++)
        self->index[page] = signatures(self);
    self->memory_bits = (uint64_t)self->shape.pages * self->shape.separator_bits;
    return error < 0 ? error : rival_start_plain(self);
}

static bool address_of(const struct rival *self, uint32_t key, struct address *out)
{
    for (uint32_t probe = 0; probe + 2 < RIVAL_FUNCTIONS; probe++) {
        out->page = rival_double_probe(self, key, probe);
        out->signature = h1_page(self->functions[probe + 2], key, signatures(self));
        if (out->signature < self->index[out->page])
            return true;
    }
    return false;
}

static bool locate(struct rival *self, uint32_t key, struct rival_spot *out)
{
    struct address address;
    return address_of(self, key, &address) && rival_search(self, address.page, key, out);
}

/* Lowers the full page's separator just enough, and turns out all who have that signature. */
static void overflow(struct rival *self, struct address address, struct rival_record record,
                     struct evicted_records *evicted)
{
    const uint32_t capacity = self->shape.capacity;
    struct address residents[RIVAL_CAPACITY_MAX];
    uint32_t highest = address.signature;
    for (uint32_t slot = 0; slot < capacity; slot++) {
        (void)address_of(self, rival_at(self, address.page, slot)->key, &residents[slot]);
        highest = (uint32_t)max_u64(highest, residents[slot].signature);
    }
    for (uint32_t slot = capacity; slot-- > 0;)
        if (residents[slot].signature == highest)
            evicted->records[evicted->count++] = rival_take(self, address.page, slot);
    if (address.signature == highest)
        evicted->records[evicted->count++] = record;
    else
        rival_put(self, address.page, record);
    self->index[address.page] = highest;
}

static int place_record(struct rival *self, struct rival_record record,
                        struct evicted_records *evicted)
{
    struct address address;
    if (!address_of(self, record.key, &address))
        return -ENOSPC;
    self->reads++;
    self->writes++;
    if (!rival_is_full(self, address.page)) {
        rival_put(self, address.page, record);
        return 0;
    }
    const int error = array_reserve(&evicted->records, &evicted->capacity,
                                    evicted->count + self->shape.capacity + 1, sizeof record);
    if (error == 0)
        overflow(self, address, record, evicted);
    return error;
}

static int add(struct rival *self, struct rival_record record)
{
    struct evicted_records evicted = {0};
    int error = place_record(self, record, &evicted);
    while (error == 0 && evicted.count > 0)
        error = place_record(self, evicted.records[--evicted.count], &evicted);
    free(evicted.records);
    return error;
}

const struct rival_kind separator_hashing = {"separators", start, locate, add, NULL};
