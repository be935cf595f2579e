#include "engine/disk/stranded.h"

#include <errno.h>
#include <stdlib.h>

#include "engine/disk/stage.h"

enum {
    PAGE_OPERANDS = 9, /* of CATALOG_STRAND, with the fences' lengths */
    DELETION_OPERANDS = 2,
};

int stranded_add(struct stranded *stranded, const struct stranded_page *page)
{
    const size_t bytes = page->low.length + page->high.length + page->run_hashes.length;
    uint8_t *copy = malloc(bytes + 1);
    if (copy == NULL || array_reserve(&stranded->pages, &stranded->capacity, stranded->count + 1,
                                      sizeof *page) < 0) {
        free(copy);
        return -ENOMEM;
    }
    stranded->pages[stranded->count++] = (struct stranded_page){
        .group = page->group,
        .index = page->index,
        .patch = page->patch,
        .low = slice_copy(copy, page->low),
        .high = slice_copy(copy + page->low.length, page->high),
        .run_hashes = slice_copy(copy + page->low.length + page->high.length, page->run_hashes),
    };
    stranded->encoded_bytes += 1 + PAGE_OPERANDS * VARINT_MAX + bytes;
    return 0;
}

/* The first deletion whose hash is not below `hash`. */
static size_t deletion_index(const struct stranded_page *page, uint64_t hash)
{
    size_t low = 0;
    for (size_t high = page->deleted_count; low < high;) {
        const size_t middle = (low + high) / 2;
        if (page->deleted[middle] < hash)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

int stranded_add_deletion(struct stranded *stranded, size_t n, uint64_t hash)
{
    ASSERT(n < stranded->count);
    struct stranded_page *page = &stranded->pages[n];
    if (array_reserve(&page->deleted, &page->deleted_capacity, page->deleted_count + 1,
                      sizeof hash) < 0)
        return -ENOMEM;
    const size_t index = deletion_index(page, hash);
    memmove(page->deleted + index + 1, page->deleted + index,
            (page->deleted_count++ - index) * sizeof hash);
    page->deleted[index] = hash;
    stranded->encoded_bytes += 1 + DELETION_OPERANDS * VARINT_MAX;
    return 0;
}

void stranded_clear(struct stranded *stranded)
{
    for (size_t i = 0; i < stranded->count; i++) {
        free((void *)stranded->pages[i].low.data);
        free(stranded->pages[i].deleted);
    }
    free(stranded->pages);
    *stranded = (struct stranded){0};
}

bool stranded_page_was_deleted_from(const struct stranded_page *page, const struct image *image,
                                    struct slice key)
{
    const uint64_t hash = hasher_application(&image->hasher, key);
    const size_t index = deletion_index(page, hash);
    return index < page->deleted_count && page->deleted[index] == hash;
}

static bool hashes_to(const struct stranded_page *page, const struct image *image, struct slice key)
{
    if (page->run_hashes.length == 0)
        return group_page_of(image, &page->group, hasher_key(&image->hasher, key).integer) ==
               page->index;
    const uint32_t hash = stage_hash(image, key);
    for (struct reader hashes = reader_of(page->run_hashes); reader_more(&hashes);)
        if (reader_u32(&hashes) == hash)
            return true;
    return false;
}

bool stranded_page_may_hold(const struct stranded_page *page, const struct image *image,
                            struct slice key)
{
    return slice_compare(key, page->low) >= 0 && slice_below(key, page->high) &&
           hashes_to(page, image, key) && !stranded_page_was_deleted_from(page, image, key);
}

bool stranded_may_hold(const struct stranded *stranded, const struct image *image, struct slice key)
{
    for (size_t i = 0; i < stranded->count; i++)
        if (stranded_page_may_hold(&stranded->pages[i], image, key))
            return true;
    return false;
}

bool stranded_overlaps(const struct stranded *stranded, struct slice from, struct slice to)
{
    for (size_t i = 0; i < stranded->count; i++)
        if (slice_below(from, stranded->pages[i].high) && slice_below(stranded->pages[i].low, to))
            return true;
    return false;
}
