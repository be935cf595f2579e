#include "engine/disk/run_page.h"

#include <errno.h>

void run_page_build(const struct image *image, uint8_t *page, const struct records *changes,
                    uint64_t address, uint64_t generation)
{
    const struct page_identity identity = {.birth = generation,
                                           .revision = generation,
                                           .low = slice_empty(),
                                           .high = slice_empty(),
                                           .pages = 1};
    struct page_builder builder = page_begin(page, &identity, (uint32_t)changes->count);
    memcpy(((struct disk_page *)page)->magic, FORMAT_RUN_MAGIC, sizeof FORMAT_RUN_MAGIC - 1);
    for (const struct record *it = changes->items; it < changes->items + changes->count; it++)
        page_add(&builder,
                 &(struct page_record){it->key, it->value,
                                       it->place == RECORD_DELETED ? RUN_DELETE : RUN_PUT});
    page_finish(image, &builder, address);
}

static bool is_sound(const struct image *image, const uint8_t *page, uint64_t address)
{
    if (!page_has_run_magic(page) || !page_is_well_formed(image, page, address))
        return false;
    struct slice last = slice_empty();
    for (uint32_t slot = 0; slot < page_count(page); slot++) {
        const struct page_record record = page_record(page, slot);
        if (slice_compare(record.key, last) <= 0)
            return false;
        last = record.key;
    }
    return true;
}

int run_page_check(struct image *image, uint64_t address, uint64_t generation, const uint8_t *page)
{
    if (is_sound(image, page, address) && page_identity(page).birth == generation)
        return 0;
    device_forget(image->io.device, address, image->page_size);
    return -EBADMSG;
}

int run_page_read(struct image *image, uint64_t address, uint64_t generation, uint8_t *page)
{
    if (!device_holds(image->io.device, image->page_size, address))
        return -EBADMSG;
    const int error = io_read(&image->io, page, image->page_size, address);
    return error < 0 ? error : run_page_check(image, address, generation, page);
}
