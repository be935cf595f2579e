/* The catalog in memory, and its operations. */
#include "engine/disk/catalog.h"

#include <errno.h>
#include <stdlib.h>

#include "engine/disk/catalog_codec.h"

enum {
    HASHED_GROUP_BYTES = 20
};

int catalog_init(struct catalog *catalog, struct image *image)
{
    *catalog = (struct catalog){.image = image, .free.granule = image->page_size};
    return header_create(&image->bucket_map, &catalog->header);
}

void catalog_destroy(struct catalog *catalog)
{
    header_destroy(catalog->header);
    extents_clear(&catalog->free);
    free(catalog->patches);
    stranded_clear(&catalog->stranded);
    stage_clear(&catalog->stage);
    extent_list_release(&catalog->pieces);
    writer_release(&catalog->delta);
    *catalog = (struct catalog){0};
}

static void encode_group(struct writer *out, struct slice fence, const struct group *group)
{
    writer_u8(out, CATALOG_GROUP);
    writer_string(out, fence);
    writer_varint(out, group->offset / FORMAT_UNIT);
    writer_varint(out, group->birth);
    writer_varint(out, group->bytes);
    writer_varint(out, group->pages);
    writer_varint(out, group->function);
}

static void encode_pair(struct writer *out, enum catalog_operation code, uint64_t a, uint64_t b)
{
    writer_u8(out, (uint8_t)code);
    writer_varint(out, a / FORMAT_UNIT);
    writer_varint(out, b / FORMAT_UNIT);
}

int catalog_set_group(struct catalog *catalog, struct slice fence, const struct group *group)
{
    encode_group(&catalog->delta, fence, group);
    return header_set(catalog->header, fence, group);
}

int catalog_drop_group(struct catalog *catalog, struct slice fence)
{
    writer_u8(&catalog->delta, CATALOG_DROP);
    writer_string(&catalog->delta, fence);
    return header_remove(catalog->header, fence);
}

int catalog_use(struct catalog *catalog, struct extent extent)
{
    encode_pair(&catalog->delta, CATALOG_USE, extent.offset, extent.length);
    return extents_remove(&catalog->free, extent);
}

int catalog_free(struct catalog *catalog, struct extent extent)
{
    encode_pair(&catalog->delta, CATALOG_FREE, extent.offset, extent.length);
    return extents_add(&catalog->free, extent);
}

/* The first patch whose home is not below `home`. */
static size_t patch_index(const struct catalog *catalog, uint64_t home)
{
    size_t low = 0;
    for (size_t high = catalog->patch_count; low < high;) {
        const size_t middle = (low + high) / 2;
        if (catalog->patches[middle].home < home)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

int catalog_add_patches(struct catalog *catalog, const struct patch *patches, size_t count)
{
    if (array_reserve(&catalog->patches, &catalog->patch_capacity, catalog->patch_count + count,
                      sizeof *patches) < 0)
        return -ENOMEM;
    for (size_t i = 0; i < count; i++) {
        const size_t index = patch_index(catalog, patches[i].home);
        struct patch *at = catalog->patches + index;
        memmove(at + 1, at, (catalog->patch_count++ - index) * sizeof *at);
        *at = patches[i];
    }
    return 0;
}

void catalog_drop_patches(struct catalog *catalog, struct extent extent)
{
    const size_t first = patch_index(catalog, extent.offset);
    const size_t end = patch_index(catalog, extent_end(extent));
    if (first == end)
        return;
    memmove(catalog->patches + first, catalog->patches + end,
            (catalog->patch_count - end) * sizeof(struct patch));
    catalog->patch_count -= end - first;
}

uint64_t catalog_patch_of(const struct catalog *catalog, uint64_t home)
{
    const size_t index = patch_index(catalog, home);
    return index < catalog->patch_count && catalog->patches[index].home == home
               ? catalog->patches[index].image
               : 0;
}

void catalog_view(const struct catalog *catalog, const struct header_entry *entry,
                  struct group_view *view)
{
    view->group = entry->group;
    view->low = slice_copy(view->fences, entry->low);
    view->high = slice_copy(view->fences + FORMAT_KEY_MAX, entry->high);
    for (uint32_t i = 0; i < entry->group.pages; i++)
        view->images[i] =
            catalog_patch_of(catalog, group_page_offset(catalog->image, &entry->group, i));
}

uint64_t catalog_size_bound(const struct catalog *catalog)
{
    const struct header_totals totals = header_totals(catalog->header);
    /* An ordered header takes more room in memory than on disk, and a hashed one less. */
    return (catalog->image->bucket_map.buckets > 0 ? HASHED_GROUP_BYTES * totals.groups
                                                   : totals.memory) +
           CATALOG_EXTENT_BYTES * (catalog->free.count + catalog->patch_count) +
           catalog->stranded.encoded_bytes + catalog_stage_bound(catalog);
}

void catalog_encode_all(const struct catalog *catalog, struct writer *out)
{
    struct header_entry entry = {.high = slice_empty()};
    do {
        header_find(catalog->header, entry.high, &entry);
        encode_group(out, entry.low, &entry.group);
    } while (entry.high.length > 0);
    for (struct extent run = extents_next(&catalog->free, 0); run.length > 0;
         run = extents_next(&catalog->free, extent_end(run)))
        encode_pair(out, CATALOG_FREE, run.offset, run.length);
    catalog_encode_stage(catalog, out);
    catalog_encode_stranded(catalog, out);
}

void catalog_encode_patches(const struct catalog *catalog, struct writer *out)
{
    for (size_t i = 0; i < catalog->patch_count; i++)
        encode_pair(out, CATALOG_PATCH, catalog->patches[i].home, catalog->patches[i].image);
}

static int decode_group(struct catalog *catalog, struct reader *reader)
{
    const struct image *image = catalog->image;
    const struct slice fence = reader_string(reader);
    struct group group = {0};
    group.offset = read_units(reader);
    group.birth = (uint32_t)reader_varint_max(reader, UINT32_MAX);
    group.bytes = (uint32_t)reader_varint_max(reader, UINT32_MAX);
    group.pages = (uint8_t)reader_varint_max(reader, image_group_max(image));
    group.function = (uint8_t)reader_varint_max(reader, FORMAT_FUNCTIONS - 1);
    if (reader->failed || fence.length > image->key_max || group.pages == 0)
        return -EUCLEAN;
    return header_set(catalog->header, fence, &group);
}

static int decode_operation(struct catalog *catalog, struct reader *reader)
{
    const uint8_t code = reader_u8(reader);
    if (code == CATALOG_GROUP)
        return decode_group(catalog, reader);
    if (code == CATALOG_DROP)
        return header_remove(catalog->header, reader_string(reader));
    if (code == CATALOG_STRAND || code == CATALOG_STRAND_RUN || code == CATALOG_STRANDED_DELETION)
        return catalog_decode_stranded(catalog, code, reader);
    if (code == CATALOG_RUN_PAGE || code == CATALOG_STAGE || code == CATALOG_FOLD)
        return catalog_decode_stage(catalog, code, reader);

    const uint64_t a = read_units(reader);
    const uint64_t b = read_units(reader);
    if (code == CATALOG_PATCH) {
        const size_t count = catalog->patch_count;
        if (b == 0 || (count > 0 && a <= catalog->patches[count - 1].home))
            return -EUCLEAN;
        return catalog_add_patches(catalog, &(struct patch){a, b}, 1);
    }
    if (a + b > FORMAT_END || (code != CATALOG_USE && code != CATALOG_FREE))
        return -EUCLEAN;
    return code == CATALOG_USE ? extents_remove(&catalog->free, (struct extent){a, b})
                               : extents_add(&catalog->free, (struct extent){a, b});
}

int catalog_decode(struct catalog *catalog, struct slice section)
{
    struct reader reader = reader_of(section);
    int error = 0;
    catalog->patch_count = 0;
    while (error == 0 && reader_more(&reader))
        error = decode_operation(catalog, &reader);
    return error == 0 && reader.failed ? -EUCLEAN : error;
}
