#include "fs/volume/bulk/hash_set.h"

#include <errno.h>
#include <stdlib.h>

enum {
    FIRST_CAPACITY = 64
};

static uint64_t stored_form(uint64_t hash)
{
    return hash != 0 ? hash : 1;
}

/* The slot that has it, or the free one where it belongs. */
static uint64_t *slot_of(const struct hash_set *set, uint64_t stored)
{
    size_t index = stored & (set->capacity - 1);
    while (set->slots[index] != 0 && set->slots[index] != stored)
        index = (index + 1) & (set->capacity - 1);
    return &set->slots[index];
}

bool hash_set_has(const struct hash_set *set, uint64_t hash)
{
    return set->count > 0 && *slot_of(set, stored_form(hash)) != 0;
}

static int grow(struct hash_set *set)
{
    struct hash_set larger = {.capacity = set->capacity > 0 ? 2 * set->capacity : FIRST_CAPACITY,
                              .count = set->count};
    larger.slots = calloc(larger.capacity, sizeof *larger.slots);
    if (larger.slots == NULL)
        return -ENOMEM;
    for (size_t i = 0; i < set->capacity; i++)
        if (set->slots[i] != 0)
            *slot_of(&larger, set->slots[i]) = set->slots[i];
    free(set->slots);
    *set = larger;
    return 0;
}

int hash_set_add(struct hash_set *set, uint64_t hash)
{
    if (set->count >= set->capacity / 4 * 3 && grow(set) < 0)
        return -ENOMEM;
    *slot_of(set, stored_form(hash)) = stored_form(hash);
    set->count++;
    return 0;
}

void hash_set_clear(struct hash_set *set)
{
    free(set->slots);
    *set = (struct hash_set){0};
}
