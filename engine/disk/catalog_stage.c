/* The catalog's operations on the stage. */
#include <errno.h>

#include "engine/disk/catalog_codec.h"

enum {
    /* The most that these operations take, entries aside. */
    RUN_PAGE_BYTES = 1 + 3 + 2 * VARINT_MAX,
    STAGE_BYTES = 1 + VARINT_MAX + 2,
};

static void encode_page(struct writer *out, uint32_t number, uint64_t offset, uint64_t generation)
{
    writer_u8(out, CATALOG_RUN_PAGE);
    writer_varint(out, number);
    writer_varint(out, offset / FORMAT_UNIT);
    writer_varint(out, generation);
}

static void encode_entries(struct writer *out, uint64_t group_offset, const uint64_t *entries,
                           size_t count)
{
    writer_u8(out, CATALOG_STAGE);
    writer_varint(out, group_offset / FORMAT_UNIT);
    writer_varint(out, count);
    le64 *encoded = writer_extend(out, count * sizeof *encoded);
    for (size_t i = 0; encoded != NULL && i < count; i++)
        le64_set(&encoded[i], entries[i]);
}

int catalog_add_run_page(struct catalog *catalog, uint32_t number, uint64_t offset,
                         uint64_t generation)
{
    encode_page(&catalog->delta, number, offset, generation);
    return stage_add_page(&catalog->stage, number, offset, generation);
}

int catalog_stage(struct catalog *catalog, uint64_t group_offset, const uint64_t *entries,
                  size_t count)
{
    int error = 0;
    encode_entries(&catalog->delta, group_offset, entries, count);
    for (size_t i = 0; error == 0 && i < count; i++)
        error = stage_add(&catalog->stage, group_offset, entries[i]);
    return error;
}

uint32_t catalog_fold(struct catalog *catalog, uint64_t group_offset,
                      uint64_t freed[FORMAT_GROUP_RUN_PAGES_MAX])
{
    if (stage_find(&catalog->stage, group_offset) == NULL)
        return 0;
    writer_u8(&catalog->delta, CATALOG_FOLD);
    writer_varint(&catalog->delta, group_offset / FORMAT_UNIT);
    return stage_drop_group(&catalog->stage, group_offset, freed);
}

void catalog_encode_stage(const struct catalog *catalog, struct writer *out)
{
    const struct stage *stage = &catalog->stage;
    for (uint32_t number = 0; number < stage->page_count; number++)
        if (stage->pages[number].offset != 0)
            encode_page(out, number, stage->pages[number].offset, stage->pages[number].generation);
    /* In key order: in the table's own, loading would fill its slots in long clusters. */
    struct header_entry entry = {.high = slice_empty()};
    for (bool more = stage->groups > 0; more; more = entry.high.length > 0) {
        header_find(catalog->header, entry.high, &entry);
        const struct staged *staged = stage_find(stage, entry.group.offset);
        if (staged != NULL)
            encode_entries(out, staged->group_offset, staged->entries, staged->count);
    }
}

int catalog_decode_stage(struct catalog *catalog, enum catalog_operation code,
                         struct reader *reader)
{
    struct stage *stage = &catalog->stage;
    if (code == CATALOG_RUN_PAGE) {
        const uint32_t number = (uint32_t)reader_varint_max(reader, FORMAT_RUN_PAGES_MAX);
        const uint64_t offset = read_units(reader);
        return stage_add_page(stage, number, offset, reader_varint(reader));
    }
    const uint64_t group_offset = read_units(reader);
    int error = 0;
    if (code == CATALOG_FOLD)
        (void)stage_drop_group(stage, group_offset, NULL);
    else
        for (uint64_t count = reader_varint_max(reader, FORMAT_GROUP_STAGED_MAX);
             error == 0 && count > 0; count--)
            error = stage_add(stage, group_offset, reader_u64(reader));
    return error;
}

uint64_t catalog_stage_bound(const struct catalog *catalog)
{
    const struct stage *stage = &catalog->stage;
    return stage->records * sizeof(le64) + stage->groups * STAGE_BYTES +
           stage->live_pages * RUN_PAGE_BYTES;
}

bool catalog_stage_is_whole(const struct catalog *catalog)
{
    const struct stage *stage = &catalog->stage;
    struct header_entry entry = {.high = slice_empty()};
    uint64_t groups = 0;
    for (bool more = stage->groups > 0; more; more = entry.high.length > 0) {
        header_find(catalog->header, entry.high, &entry);
        groups += stage_find(stage, entry.group.offset) != NULL;
    }
    for (uint32_t number = 0; number < stage->page_count; number++)
        if (stage->pages[number].offset != 0 && stage->pages[number].references == 0)
            return false;
    return groups == stage->groups &&
           (stage->live_pages == 0 || catalog->image->bucket_map.buckets == 0);
}
