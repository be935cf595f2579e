/* Two levels: a sorted array of leaves, each one allocation with no room to spare. */
#include "engine/header/header.h"

#include <errno.h>
#include <malloc.h>
#include <stdlib.h>

enum {
    LEAF_MAX = 128
};
static_assert(LEAF_MAX * FORMAT_KEY_MAX <= UINT16_MAX, "fence_end holds any offset");

/* struct group, with the fence's place in what would be its padding. */
struct slot {
    uint64_t offset;
    uint32_t birth;
    uint32_t stamp;
    uint32_t bytes;
    uint8_t pages;
    uint8_t function;
    uint16_t fence_end;
};

struct leaf {
    size_t count;
    struct slot slots[]; /* and then the fences' bytes */
};

struct header {
    struct leaf **leaves;
    size_t count;
    size_t capacity;
    struct header_totals totals;
};

struct place {
    size_t leaf;
    size_t slot;
};

static struct slice fence_of(const struct leaf *leaf, size_t slot)
{
    const size_t start = slot > 0 ? leaf->slots[slot - 1].fence_end : 0;
    return slice_of((const uint8_t *)&leaf->slots[leaf->count] + start,
                    leaf->slots[slot].fence_end - start);
}

static struct group group_of(const struct slot *slot)
{
    return (struct group){slot->offset, slot->birth, slot->stamp,
                          slot->bytes,  slot->pages, slot->function};
}

static struct slot slot_of(const struct group *group, size_t fence_end)
{
    return (struct slot){group->offset, group->birth,    group->stamp,       group->bytes,
                         group->pages,  group->function, (uint16_t)fence_end};
}

/* The last fence that is not above `key`. */
static struct place locate(const struct header *header, struct slice key)
{
    struct place place = {0, 0};
    for (size_t count = header->count; count > 1; count -= count / 2)
        if (slice_compare(fence_of(header->leaves[place.leaf + count / 2], 0), key) <= 0)
            place.leaf += count / 2;
    const struct leaf *leaf = header->leaves[place.leaf];
    for (size_t count = leaf->count; count > 1; count -= count / 2)
        if (slice_compare(fence_of(leaf, place.slot + count / 2), key) <= 0)
            place.slot += count / 2;
    return place;
}

static struct header_entry entry_at(const struct header *header, struct place place)
{
    const struct leaf *leaf = header->leaves[place.leaf];
    struct slice high = slice_empty();
    if (place.slot + 1 < leaf->count)
        high = fence_of(leaf, place.slot + 1);
    else if (place.leaf + 1 < header->count)
        high = fence_of(header->leaves[place.leaf + 1], 0);
    return (struct header_entry){group_of(&leaf->slots[place.slot]), fence_of(leaf, place.slot),
                                 high};
}

struct header_entry header_find(const struct header *header, struct slice key)
{
    return entry_at(header, locate(header, key));
}

struct header_entry header_find_before(const struct header *header, struct slice fence)
{
    struct place place = locate(header, fence);
    if (place.slot == 0)
        place.slot = header->leaves[--place.leaf]->count;
    place.slot--;
    return entry_at(header, place);
}

static uint64_t memory_of(void *allocation)
{
    return allocation != NULL ? malloc_usable_size(allocation) + sizeof(size_t) : 0;
}

static void count_group(struct header *header, const struct group *group, int64_t sign)
{
    header->totals.groups += (uint64_t)sign;
    header->totals.pages += (uint64_t)(sign * group->pages);
    header->totals.record_bytes += (uint64_t)(sign * group->bytes);
}

static struct leaf *build_leaf(const struct header_entry *entries, size_t count)
{
    size_t bytes = 0;
    for (size_t i = 0; i < count; i++)
        bytes += entries[i].low.length;
    struct leaf *leaf = malloc(sizeof *leaf + count * sizeof(struct slot) + bytes);
    if (leaf == NULL)
        return NULL;
    leaf->count = count;
    for (size_t i = 0, end = 0; i < count; i++) {
        end += slice_copy((uint8_t *)&leaf->slots[count] + end, entries[i].low).length;
        leaf->slots[i] = slot_of(&entries[i].group, end);
    }
    return leaf;
}

/* Rebuilds the leaf with one more slot at `place`, as two leaves if it is full. */
static int insert(struct header *header, struct place place, struct slice fence,
                  const struct group *group)
{
    if (array_reserve(&header->leaves, &header->capacity, header->count + 1, sizeof(void *)) < 0)
        return -ENOMEM;
    struct leaf *old = header->count > 0 ? header->leaves[place.leaf] : NULL;
    const size_t count = old != NULL ? old->count + 1 : 1;
    struct header_entry entries[LEAF_MAX + 1];
    for (size_t i = 0, from = 0; i < count; i++) {
        const bool fresh = old == NULL || i == place.slot;
        entries[i].group = fresh ? *group : group_of(&old->slots[from]);
        entries[i].low = fresh ? fence : fence_of(old, from++);
    }
    const size_t kept = count > LEAF_MAX ? count / 2 : count;
    struct leaf *first = build_leaf(entries, kept);
    struct leaf *second = kept < count ? build_leaf(entries + kept, count - kept) : NULL;
    if (first == NULL || (kept < count && second == NULL)) {
        free(first);
        free(second);
        return -ENOMEM;
    }

    header->totals.memory += memory_of(first) + memory_of(second) - memory_of(old);
    header->count += old == NULL;
    free(old);
    struct leaf **at = &header->leaves[place.leaf];
    at[0] = first;
    if (second != NULL) {
        memmove(at + 2, at + 1, (header->count++ - place.leaf - 1) * sizeof(void *));
        at[1] = second;
    }
    count_group(header, group, 1);
    return 0;
}

int header_set(struct header *header, struct slice fence, const struct group *group)
{
    if (header->count == 0)
        return fence.length == 0 ? insert(header, (struct place){0, 0}, fence, group) : -EUCLEAN;
    const struct place place = locate(header, fence);
    struct leaf *leaf = header->leaves[place.leaf];
    if (!slice_equal(fence_of(leaf, place.slot), fence))
        return insert(header, (struct place){place.leaf, place.slot + 1}, fence, group);
    struct slot *slot = &leaf->slots[place.slot];
    const struct group old = group_of(slot);
    count_group(header, &old, -1);
    count_group(header, group, 1);
    *slot = slot_of(group, slot->fence_end);
    return 0;
}

static void remove_slot(struct leaf *leaf, size_t slot)
{
    uint8_t *fences = (uint8_t *)&leaf->slots[leaf->count];
    const size_t length = fence_of(leaf, slot).length;
    const size_t end = leaf->slots[slot].fence_end;
    const size_t total = leaf->slots[leaf->count - 1].fence_end;
    memmove(fences + end - length, fences + end, total - end);
    leaf->count--;
    for (size_t i = slot; i < leaf->count; i++) {
        leaf->slots[i] = leaf->slots[i + 1];
        leaf->slots[i].fence_end = (uint16_t)(leaf->slots[i].fence_end - length);
    }
    memmove(&leaf->slots[leaf->count], fences, total - length);
}

int header_remove(struct header *header, struct slice fence)
{
    if (header->count == 0 || fence.length == 0)
        return -EUCLEAN;
    const struct place place = locate(header, fence);
    struct leaf **at = &header->leaves[place.leaf];
    if (!slice_equal(fence_of(*at, place.slot), fence))
        return -EUCLEAN;
    const struct group old = group_of(&(*at)->slots[place.slot]);
    count_group(header, &old, -1);
    remove_slot(*at, place.slot);
    if ((*at)->count == 0) {
        header->totals.memory -= memory_of(*at);
        free(*at);
        memmove(at, at + 1, (--header->count - place.leaf) * sizeof(void *));
    }
    return 0;
}

struct header_totals header_totals(const struct header *header)
{
    struct header_totals totals = header->totals;
    totals.memory += sizeof *header + memory_of(header->leaves);
    return totals;
}

int header_create(struct header **out)
{
    *out = calloc(1, sizeof **out);
    return *out != NULL ? 0 : -ENOMEM;
}

void header_destroy(struct header *header)
{
    if (header == NULL)
        return;
    for (size_t i = 0; i < header->count; i++)
        free(header->leaves[i]);
    free(header->leaves);
    free(header);
}
