#include "engine/group/group.h"

#include <errno.h>
#include <inttypes.h>

#include "engine/group/page.h"

bool image_set_geometry(struct image *image, uint32_t page_size, uint32_t group_pages)
{
    if (page_size < FORMAT_PAGE_MIN || page_size > FORMAT_PAGE_MAX ||
        (page_size & (page_size - 1)) != 0 || group_pages < 1 ||
        group_pages > FORMAT_GROUP_TARGET_MAX)
        return false;
    image->page_size = page_size;
    image->group_pages = group_pages;
    /* Longer records would ruin the load factor. Any record fits a page beside any two fences. */
    image->record_max = (uint32_t)min_u64(page_size / 4, page_size / 8 + 512);
    image->key_max = (uint32_t)min_u64(image->record_max / 2, FORMAT_KEY_MAX);
    return true;
}

bool image_responds(struct image *image)
{
    uint8_t unit[FORMAT_UNIT];
    return io_read(&image->io, unit, sizeof unit, 0) == 0 ||
           io_read(&image->io, unit, sizeof unit, FORMAT_TWIN_OFFSET) == 0;
}

void report_damaged_page(const struct image *image, uint64_t offset)
{
    report(&image->io.reporter, "the page at offset %" PRIu64 " is damaged; run fsck", offset);
}

static bool is_page_of(const struct image *image, const struct group *group, uint32_t index,
                       const uint8_t *page)
{
    if (!page_is_sound(image, page, group_page_offset(image, group, index)))
        return false;
    const struct page_identity found = page_identity(page);
    return (image->bucket_map.buckets > 0 || (uint32_t)found.birth == group->birth) &&
           found.index == index && found.pages == group->pages && found.function == group->function;
}

int group_check_page(struct image *image, const struct group *group, uint32_t index, uint64_t newer,
                     const uint8_t *page)
{
    if (is_page_of(image, group, index, page))
        return 0;
    device_forget(image->io.device, newer != 0 ? newer : group_page_offset(image, group, index),
                  image->page_size);
    report_damaged_page(image, group_page_offset(image, group, index));
    return -EIO;
}

static int fetch_page(struct image *image, const struct group *group, uint32_t index,
                      uint64_t newer, uint8_t *page)
{
    ASSERT(index < group->pages);
    return io_read(&image->io, page, image->page_size,
                   newer != 0 ? newer : group_page_offset(image, group, index));
}

int group_read_page(struct image *image, const struct group *group, uint32_t index, uint64_t newer,
                    uint8_t *page)
{
    const int error = fetch_page(image, group, index, newer, page);
    return error < 0 ? error : group_check_page(image, group, index, newer, page);
}

static int fetch_group(struct image *image, const struct group *group, uint8_t *pages)
{
    return io_read(&image->io, pages, (size_t)group_extent(image, group).length, group->offset);
}

int group_read(struct image *image, const struct group_view *view, uint8_t *pages)
{
    int error = fetch_group(image, &view->group, pages);
    for (uint32_t i = 0; error == 0 && i < view->group.pages; i++) {
        uint8_t *page = pages + (size_t)i * image->page_size;
        error = view->images[i] != 0
                    ? group_read_page(image, &view->group, i, view->images[i], page)
                    : group_check_page(image, &view->group, i, 0, page);
    }
    return error;
}

int group_read_around_damage(struct image *image, const struct group_view *view, uint8_t *pages,
                             enum page_health *health)
{
    const struct group *group = &view->group;
    const int whole = fetch_group(image, group, pages);
    /* A server has no bad sectors, and asking it again for each page could take minutes. */
    if (whole < 0 && (whole != -EIO || image->io.device->ops->remote || !image_responds(image)))
        return whole;
    for (uint32_t i = 0; i < group->pages; i++) {
        uint8_t *page = pages + (size_t)i * image->page_size;
        const int error = view->images[i] != 0 || whole < 0
                              ? group_read_page(image, group, i, view->images[i], page)
                              : group_check_page(image, group, i, 0, page);
        if (error < 0 && error != -EIO)
            return error;
        health[i] = error < 0 ? PAGE_BAD : PAGE_GOOD;
    }
    return 0;
}

static bool records_are_placed(const struct image *image, const struct group_view *view,
                               uint32_t index, const uint8_t *page)
{
    const struct page_identity identity = page_identity(page);
    if (!slice_equal(identity.low, view->low) || !slice_equal(identity.high, view->high))
        return false;
    struct slice last = slice_empty();
    for (uint32_t slot = 0; slot < page_count(page); slot++) {
        const struct page_record record = page_record(page, slot);
        const struct key_hash hash = hasher_key(&image->hasher, record.key);
        if (slice_compare(record.key, last) <= 0 || hash.fingerprint != record.fingerprint ||
            group_page_of(image, &view->group, hash.integer) != index ||
            (slot == 0 && slice_compare(record.key, view->low) < 0))
            return false;
        last = record.key;
    }
    return last.length == 0 || slice_below(last, view->high);
}

static enum page_health health_of(const struct image *image, const struct group_view *view,
                                  uint32_t index, const uint8_t *page)
{
    if (!is_page_of(image, &view->group, index, page))
        return PAGE_BAD;
    return records_are_placed(image, view, index, page) ? PAGE_GOOD : PAGE_MISPLACED;
}

int group_judge_page(struct image *image, const struct group_view *view, uint32_t index,
                     uint8_t *page, enum page_health *health)
{
    const uint64_t newer = view->images[index];
    const bool cut_off =
        newer == 0 && group_page_offset(image, &view->group, index + 1) > io_size(&image->io);
    const int error = cut_off ? -EIO : fetch_page(image, &view->group, index, newer, page);
    *health = error < 0 ? PAGE_BAD : health_of(image, view, index, page);
    return error;
}

int group_salvage(struct image *image, const struct group_view *view, uint8_t *pages,
                  enum page_health *health)
{
    const struct group *group = &view->group;
    const bool whole = group_page_offset(image, group, group->pages) <= io_size(&image->io) &&
                       fetch_group(image, group, pages) == 0;
    int error = 0;
    for (uint32_t i = 0; i < group->pages; i++) {
        uint8_t *page = pages + (size_t)i * image->page_size;
        if (whole && view->images[i] == 0)
            health[i] = health_of(image, view, i, page);
        else if ((error = group_judge_page(image, view, i, page, &health[i])) < 0 && error != -EIO)
            return error;
    }
    return 0;
}
