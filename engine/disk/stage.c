#include "engine/disk/stage.h"

#include <errno.h>
#include <stdlib.h>

enum {
    ENTRY_STEP = 8, /* an array of entries grows by so many */
    FIRST_SLOTS = 64,
    ALLOCATION_BYTES = 16, /* that the allocator adds to an array */
    /* The table is taken to be half full, so that the total falls as the stage empties. */
    GROUP_BYTES = 2 * sizeof(struct staged) + ALLOCATION_BYTES + ENTRY_STEP / 2 * sizeof(uint64_t),
};

uint32_t stage_hash(const struct image *image, struct slice key)
{
    return (uint32_t)hasher_application(&image->hasher, key);
}

static uint64_t word_after(struct slice key, size_t shared)
{
    return slice_word(slice_of(key.data + shared, key.length - shared));
}

uint32_t stage_position(struct slice low, struct slice high, struct slice key)
{
    const size_t shared = high.length > 0 ? slice_common(low, high) : 0;
    if (key.length < shared)
        return 0;
    const uint64_t first = word_after(low, shared);
    const uint64_t last = high.length > 0 ? word_after(high, shared) : UINT64_MAX;
    const uint64_t step = (last - first) / FORMAT_STAGED_POSITIONS + 1;
    return (uint32_t)min_u64((word_after(key, shared) - first) / step, FORMAT_STAGED_POSITIONS - 1);
}

void stage_clear(struct stage *stage)
{
    for (size_t i = 0; i < stage->slot_count; i++)
        free(stage->slots[i].entries);
    free(stage->slots);
    free(stage->pages);
    *stage = (struct stage){0};
}

uint32_t stage_free_number(struct stage *stage)
{
    /* The list is made when it runs out, and only if that finds a good share of the numbers. */
    if (stage->first_free == 0 && stage->live_pages < stage->page_count - stage->page_count / 8) {
        for (uint32_t number = (uint32_t)stage->page_count; number-- > 0;) {
            if (stage->pages[number].offset == 0) {
                stage->pages[number].next_free = stage->first_free;
                stage->first_free = number + 1;
            }
        }
    }
    if (stage->first_free == 0)
        return (uint32_t)stage->page_count;
    const uint32_t number = stage->first_free - 1;
    stage->first_free = stage->pages[number].next_free;
    return number;
}

static bool has_page(const struct stage *stage, uint32_t number)
{
    return number < stage->page_count && stage->pages[number].offset != 0;
}

int stage_add_page(struct stage *stage, uint32_t number, uint64_t offset, uint64_t generation)
{
    if (number >= FORMAT_RUN_PAGES_MAX || has_page(stage, number) || offset == 0)
        return -EUCLEAN;
    if (array_reserve(&stage->pages, &stage->page_capacity, number + (size_t)1,
                      sizeof *stage->pages) < 0)
        return -ENOMEM;
    while (stage->page_count <= number)
        stage->pages[stage->page_count++] = (struct run_page){0};
    stage->pages[number] = (struct run_page){.offset = offset, .generation = generation};
    stage->live_pages++;
    return 0;
}

int stage_keep_page(struct stage *stage, uint32_t number)
{
    if (!has_page(stage, number))
        return -EUCLEAN;
    stage->pages[number].references++;
    return 0;
}

void stage_release_page(struct stage *stage, uint32_t number)
{
    ASSERT(has_page(stage, number) && stage->pages[number].references > 0);
    if (--stage->pages[number].references == 0) {
        stage->pages[number].offset = 0;
        stage->live_pages--;
    }
}

static size_t home_of(const struct stage *stage, uint64_t group_offset)
{
    return (size_t)(group_offset * UINT64_C(0x9e3779b97f4a7c15) >> 32) & (stage->slot_count - 1);
}

/* The group's slot, or the empty one where it belongs. */
static struct staged *slot_of(const struct stage *stage, uint64_t group_offset)
{
    size_t at = home_of(stage, group_offset);
    while (stage->slots[at].group_offset != 0 && stage->slots[at].group_offset != group_offset)
        at = (at + 1) & (stage->slot_count - 1);
    return &stage->slots[at];
}

const struct staged *stage_find(const struct stage *stage, uint64_t group_offset)
{
    const struct staged *slot = stage->groups > 0 ? slot_of(stage, group_offset) : NULL;
    return slot != NULL && slot->group_offset != 0 ? slot : NULL;
}

static int grow_slots(struct stage *stage)
{
    struct staged *old = stage->slots;
    const size_t old_count = stage->slot_count;
    const size_t count = old_count > 0 ? 2 * old_count : FIRST_SLOTS;
    struct staged *slots = calloc(count, sizeof *slots);
    if (slots == NULL)
        return -ENOMEM;
    stage->slots = slots;
    stage->slot_count = count;
    for (size_t i = 0; i < old_count; i++)
        if (old[i].group_offset != 0)
            *slot_of(stage, old[i].group_offset) = old[i];
    free(old);
    return 0;
}

int stage_add(struct stage *stage, uint64_t group_offset, uint64_t entry)
{
    if (4 * stage->groups >= 3 * stage->slot_count && grow_slots(stage) < 0)
        return -ENOMEM;
    struct staged *slot = slot_of(stage, group_offset);
    const bool new_page =
        slot->count == 0 || staged_page(slot->entries[slot->count - 1]) != staged_page(entry);
    if (group_offset == 0 || !has_page(stage, staged_page(entry)) ||
        slot->count == FORMAT_GROUP_STAGED_MAX ||
        slot->run_pages + new_page > FORMAT_GROUP_RUN_PAGES_MAX)
        return -EUCLEAN;
    if (slot->count % ENTRY_STEP == 0) {
        uint64_t *entries =
            realloc(slot->entries, (slot->count + (size_t)ENTRY_STEP) * sizeof entry);
        if (entries == NULL)
            return -ENOMEM;
        slot->entries = entries;
    }
    stage->groups += slot->count == 0;
    stage->records++;
    stage->pages[staged_page(entry)].references++;
    slot->group_offset = group_offset;
    slot->entries[slot->count++] = entry;
    slot->run_pages += new_page;
    return 0;
}

/* Empties a slot, and moves back the later ones whose search would have stopped at it. */
static void remove_slot(struct stage *stage, size_t hole)
{
    const size_t mask = stage->slot_count - 1;
    for (size_t at = (hole + 1) & mask; stage->slots[at].group_offset != 0; at = (at + 1) & mask) {
        if (((at - home_of(stage, stage->slots[at].group_offset)) & mask) >= ((at - hole) & mask)) {
            stage->slots[hole] = stage->slots[at];
            hole = at;
        }
    }
    stage->slots[hole] = (struct staged){0};
}

uint32_t stage_drop_group(struct stage *stage, uint64_t group_offset,
                          uint64_t freed[FORMAT_GROUP_RUN_PAGES_MAX])
{
    const struct staged *slot = stage_find(stage, group_offset);
    uint32_t count = 0;
    if (slot == NULL)
        return 0;
    for (uint32_t i = 0; i < slot->count; i++) {
        const uint32_t number = staged_page(slot->entries[i]);
        if (stage->pages[number].references == 1 && freed != NULL)
            freed[count++] = stage->pages[number].offset;
        stage_release_page(stage, number);
    }
    stage->records -= slot->count;
    stage->groups--;
    free(slot->entries);
    remove_slot(stage, (size_t)(slot - stage->slots));
    return count;
}

const struct run_page *stage_locate(const struct stage *stage, const struct staged *staged,
                                    uint32_t hash, uint64_t before)
{
    for (uint32_t i = staged->count; i-- > 0;) {
        if (staged_hash(staged->entries[i]) != hash)
            continue;
        const struct run_page *page = &stage->pages[staged_page(staged->entries[i])];
        if (page->generation < before)
            return page;
    }
    return NULL;
}

uint64_t stage_capacity(uint64_t budget, uint64_t groups)
{
    return (budget - min_u64(budget, groups * GROUP_BYTES)) / sizeof(uint64_t);
}

uint64_t stage_memory(const struct stage *stage)
{
    if (stage->live_pages == 0)
        return 0;
    return stage->records * sizeof(uint64_t) + stage->groups * GROUP_BYTES +
           stage->live_pages * sizeof(struct run_page);
}
