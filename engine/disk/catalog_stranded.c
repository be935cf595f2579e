/* The catalog's operations on stranded pages. */
#include <errno.h>

#include "engine/disk/catalog_codec.h"

static void encode_stranded(struct writer *out, const struct stranded_page *page)
{
    writer_u8(out, page->run_hashes.length > 0 ? CATALOG_STRAND_RUN : CATALOG_STRAND);
    writer_string(out, page->low);
    writer_string(out, page->high);
    if (page->run_hashes.length > 0) {
        writer_varint(out, page->index);
        writer_string(out, page->run_hashes);
        return;
    }
    writer_varint(out, page->group.offset / FORMAT_UNIT);
    writer_varint(out, page->group.birth);
    writer_varint(out, page->group.pages);
    writer_varint(out, page->group.function);
    writer_varint(out, page->index);
    writer_varint(out, page->patch / FORMAT_UNIT);
}

static void encode_deletion(struct writer *out, size_t page, uint64_t hash)
{
    writer_u8(out, CATALOG_STRANDED_DELETION);
    writer_varint(out, page);
    writer_varint(out, hash);
}

int catalog_strand(struct catalog *catalog, const struct group_view *view, uint32_t index)
{
    ASSERT(index < view->group.pages);
    const struct stranded_page page = {.group = view->group,
                                       .index = index,
                                       .patch = view->images[index],
                                       .low = view->low,
                                       .high = view->high};
    encode_stranded(&catalog->delta, &page);
    const int error = stranded_add(&catalog->stranded, &page);
    return error < 0 || page.patch == 0
               ? error
               : catalog_use(catalog, stranded_patch_extent(&page, catalog->image));
}

static int add_run(struct catalog *catalog, struct stranded_page *page)
{
    const int error = stage_keep_page(&catalog->stage, page->index);
    if (error < 0)
        return error;
    page->group.offset = catalog->stage.pages[page->index].offset;
    return stranded_add(&catalog->stranded, page);
}

int catalog_strand_run(struct catalog *catalog, const struct group_view *view, uint32_t number,
                       struct slice hashes)
{
    struct stranded_page page = {
        .index = number, .low = view->low, .high = view->high, .run_hashes = hashes};
    ASSERT(hashes.length > 0);
    encode_stranded(&catalog->delta, &page);
    return add_run(catalog, &page);
}

int catalog_note_deletion(struct catalog *catalog, struct slice key)
{
    int error = 0;
    for (size_t i = 0; error == 0 && i < catalog->stranded.count; i++) {
        if (!stranded_page_may_hold(&catalog->stranded.pages[i], catalog->image, key))
            continue;
        const uint64_t hash = hasher_application(&catalog->image->hasher, key);
        encode_deletion(&catalog->delta, i, hash);
        error = stranded_add_deletion(&catalog->stranded, i, hash);
    }
    return error;
}

void catalog_encode_stranded(const struct catalog *catalog, struct writer *out)
{
    for (size_t i = 0; i < catalog->stranded.count; i++) {
        const struct stranded_page *page = &catalog->stranded.pages[i];
        encode_stranded(out, page);
        for (size_t at = 0; at < page->deleted_count; at++)
            encode_deletion(out, i, page->deleted[at]);
    }
}

static int decode_stranded(struct catalog *catalog, struct reader *reader)
{
    const struct image *image = catalog->image;
    struct stranded_page page = {0};
    page.low = reader_string(reader);
    page.high = reader_string(reader);
    page.group.offset = read_units(reader);
    page.group.birth = (uint32_t)reader_varint_max(reader, UINT32_MAX);
    page.group.pages = (uint8_t)reader_varint_max(reader, image_group_max(image));
    page.group.function = (uint8_t)reader_varint_max(reader, FORMAT_FUNCTIONS - 1);
    page.index = (uint32_t)reader_varint_max(reader, FORMAT_GROUP_MAX);
    page.patch = read_units(reader);
    if (reader->failed || max_u64(page.low.length, page.high.length) > image->key_max ||
        page.index >= page.group.pages)
        return -EUCLEAN;
    return stranded_add(&catalog->stranded, &page);
}

static int decode_deletion(struct catalog *catalog, struct reader *reader)
{
    const uint64_t page = reader_varint(reader);
    const uint64_t hash = reader_varint(reader);
    return page < catalog->stranded.count
               ? stranded_add_deletion(&catalog->stranded, (size_t)page, hash)
               : -EUCLEAN;
}

static int decode_run(struct catalog *catalog, struct reader *reader)
{
    struct stranded_page page = {0};
    page.low = reader_string(reader);
    page.high = reader_string(reader);
    page.index = (uint32_t)reader_varint_max(reader, FORMAT_RUN_PAGES_MAX);
    page.run_hashes = reader_string(reader);
    if (reader->failed || max_u64(page.low.length, page.high.length) > catalog->image->key_max ||
        page.run_hashes.length == 0 || page.run_hashes.length % sizeof(le32) != 0)
        return -EUCLEAN;
    return add_run(catalog, &page);
}

int catalog_decode_stranded(struct catalog *catalog, enum catalog_operation code,
                            struct reader *reader)
{
    if (code == CATALOG_STRANDED_DELETION)
        return decode_deletion(catalog, reader);
    return code == CATALOG_STRAND ? decode_stranded(catalog, reader) : decode_run(catalog, reader);
}
