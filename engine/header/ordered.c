/* Two levels: a sorted array of leaves, each one allocation with no room to spare. */
#include <errno.h>
#include <stdlib.h>

#include "engine/header/kind.h"

enum {
    LEAF_MAX = 128,
    FIXED_BYTES = 236, /* of the smallest header, without its group */
};
static_assert(LEAF_MAX * FORMAT_KEY_MAX <= UINT16_MAX, "fence_end holds any offset");

/* struct group, with the fence's place in what would be its padding. */
struct leaf_slot {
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
    struct leaf_slot slots[]; /* and then the fences' bytes, and a word to read past them */
};

struct ordered {
    struct header base;
    struct leaf **leaves;
    size_t count;
    size_t capacity;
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

static struct group group_of(const struct leaf_slot *slot)
{
    return (struct group){slot->offset, slot->birth, slot->stamp,
                          slot->bytes,  slot->pages, slot->function};
}

static struct leaf_slot slot_of(const struct group *group, size_t fence_end)
{
    return (struct leaf_slot){group->offset, group->birth,    group->stamp,       group->bytes,
                              group->pages,  group->function, (uint16_t)fence_end};
}

/* Most fences differ from a key in the first word, and comparing those takes no branch. */
static inline bool is_reached(struct slice fence, struct slice key, uint64_t key_word)
{
    uint64_t word;
    memcpy(&word, fence.data, sizeof word);
    word = be64toh(word) &
           (fence.length < sizeof word ? ~(UINT64_MAX >> 8 * fence.length) : UINT64_MAX);
    return __builtin_expect(word != key_word, 1) ? word < key_word : slice_compare(fence, key) <= 0;
}

/* The last fence that is not above `key`. */
static struct place locate(const struct ordered *header, struct slice key)
{
    const uint64_t word = slice_word(key);
    struct place place = {0, 0};
    for (size_t count = header->count; count > 1; count -= count / 2)
        place.leaf +=
            count / 2 * is_reached(fence_of(header->leaves[place.leaf + count / 2], 0), key, word);
    const struct leaf *leaf = header->leaves[place.leaf];
    for (size_t count = leaf->count; count > 1; count -= count / 2)
        place.slot += count / 2 * is_reached(fence_of(leaf, place.slot + count / 2), key, word);
    return place;
}

static struct header_entry entry_at(const struct ordered *header, struct place place)
{
    const struct leaf *leaf = header->leaves[place.leaf];
    struct slice high = slice_empty();
    if (place.slot + 1 < leaf->count)
        high = fence_of(leaf, place.slot + 1);
    else if (place.leaf + 1 < header->count)
        high = fence_of(header->leaves[place.leaf + 1], 0);
    return (struct header_entry){.group = group_of(&leaf->slots[place.slot]),
                                 .low = fence_of(leaf, place.slot),
                                 .high = high};
}

static void find(const struct header *base, struct slice key, struct header_entry *out)
{
    const struct ordered *header = (const struct ordered *)base;
    *out = entry_at(header, locate(header, key));
}

static void find_before(const struct header *base, struct slice fence, struct header_entry *out)
{
    const struct ordered *header = (const struct ordered *)base;
    struct place place = locate(header, fence);
    if (place.slot == 0)
        place.slot = header->leaves[--place.leaf]->count;
    place.slot--;
    *out = entry_at(header, place);
}

static struct leaf *build_leaf(const struct header_entry *entries, size_t count)
{
    size_t bytes = 0;
    for (size_t i = 0; i < count; i++)
        bytes += entries[i].low.length;
    struct leaf *leaf =
        malloc(sizeof *leaf + count * sizeof(struct leaf_slot) + bytes + sizeof(uint64_t));
    if (leaf == NULL)
        return NULL;
    memset((uint8_t *)&leaf->slots[count] + bytes, 0, sizeof(uint64_t));
    leaf->count = count;
    for (size_t i = 0, end = 0; i < count; i++) {
        end += slice_copy((uint8_t *)&leaf->slots[count] + end, entries[i].low).length;
        leaf->slots[i] = slot_of(&entries[i].group, end);
    }
    return leaf;
}

/* Rebuilds the leaf with one more slot at `place`, as two leaves if it is full. */
static int insert(struct ordered *header, struct place place, struct slice fence,
                  const struct group *group)
{
    const uint64_t before = memory_of(header->leaves);
    if (array_reserve(&header->leaves, &header->capacity, header->count + 1, sizeof(void *)) < 0)
        return -ENOMEM;
    header->base.totals.memory += memory_of(header->leaves) - before;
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

    header->base.totals.memory += memory_of(first) + memory_of(second) - memory_of(old);
    header->count += old == NULL;
    free(old);
    struct leaf **at = &header->leaves[place.leaf];
    at[0] = first;
    if (second != NULL) {
        memmove(at + 2, at + 1, (header->count++ - place.leaf - 1) * sizeof(void *));
        at[1] = second;
    }
    count_group(&header->base, group, 1);
    return 0;
}

static int set(struct header *base, struct slice fence, const struct group *group)
{
    struct ordered *header = (struct ordered *)base;
    if (header->count == 0)
        return fence.length == 0 ? insert(header, (struct place){0, 0}, fence, group) : -EUCLEAN;
    const struct place place = locate(header, fence);
    struct leaf *leaf = header->leaves[place.leaf];
    if (!slice_equal(fence_of(leaf, place.slot), fence))
        return insert(header, (struct place){place.leaf, place.slot + 1}, fence, group);
    struct leaf_slot *slot = &leaf->slots[place.slot];
    const struct group old = group_of(slot);
    count_group(&header->base, &old, -1);
    count_group(&header->base, group, 1);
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

static int remove_fence(struct header *base, struct slice fence)
{
    struct ordered *header = (struct ordered *)base;
    if (header->count == 0 || fence.length == 0)
        return -EUCLEAN;
    const struct place place = locate(header, fence);
    struct leaf **at = &header->leaves[place.leaf];
    if (!slice_equal(fence_of(*at, place.slot), fence))
        return -EUCLEAN;
    const struct group old = group_of(&(*at)->slots[place.slot]);
    count_group(&header->base, &old, -1);
    remove_slot(*at, place.slot);
    if ((*at)->count == 0) {
        header->base.totals.memory -= memory_of(*at);
        free(*at);
        memmove(at, at + 1, (--header->count - place.leaf) * sizeof(void *));
    }
    return 0;
}

static void destroy(struct header *base)
{
    struct ordered *header = (struct ordered *)base;
    for (size_t i = 0; i < header->count; i++)
        free(header->leaves[i]);
    free(header->leaves);
    free(header);
}

/* A full leaf splits in half, and groups that come in order never return to the first half. */
double header_forecast_memory(double groups, double fence_bytes)
{
    const double allocator = 2 * sizeof(size_t);
    const double leaves = groups / (LEAF_MAX / 2.0);
    return FIXED_BYTES + fence_bytes + groups * sizeof(struct leaf_slot) +
           leaves * (sizeof(struct leaf) + sizeof(uint64_t) + 1.5 * sizeof(void *) + allocator);
}

int ordered_header_create(struct header **out)
{
    static const struct header_kind kind = {destroy,     set,  remove_fence, find,
                                            find_before, NULL, NULL};
    struct ordered *header = malloc(sizeof *header);
    if (header == NULL)
        return -ENOMEM;
    *header = (struct ordered){.base = {&kind, {.memory = sizeof *header}}};
    *out = &header->base;
    return 0;
}
