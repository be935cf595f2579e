#include "tests/support/regions.h"

#include <stdlib.h>

#include "engine/store/maintenance.h"

static void add(struct regions *regions, enum region_kind kind, uint64_t offset, uint64_t length)
{
    if (regions->count == sizeof regions->items / sizeof *regions->items)
        abort();
    if (length == 0)
        return;
    regions->items[regions->count++] = (struct region){kind, offset, length};
    regions->counts[kind]++;
}

void regions_find(struct memory_device *device, struct regions *out)
{
    const struct disk_superblock *disk = (const struct disk_superblock *)device->bytes;
    const struct store_options options = {
        .read_only = true,
        .application = le32_get(&disk->application),
        .known_features = {UINT32_MAX, UINT32_MAX, UINT32_MAX},
    };
    struct store *store = NULL;
    if (store_open(&device->device, &options, &store) < 0)
        abort();
    struct core *core = store_core(store);
    committer_lock(core->committer);
    const struct superblock *super = committer_superblock(core->committer);
    const struct catalog *catalog = committer_catalog(core->committer);
    const struct extent_list *old_chunks = journal_old_chunks(core->journal);
    const struct log log = journal_log(core->journal);
    *out = (struct regions){0};
    add(out, REGION_SUPERBLOCK, 0, sizeof *disk);
    add(out, REGION_SUPERBLOCK, FORMAT_TWIN_OFFSET, sizeof *disk);
    add(out, REGION_SNAPSHOT, super->snapshot.offset, super->snapshot.length);
    add(out, REGION_DELTAS, super->deltas.offset, super->deltas.length);
    for (size_t i = 0; i <= old_chunks->count; i++) {
        const bool last = i == old_chunks->count;
        const struct extent chunk = last ? log.end.chunk : old_chunks->items[i];
        const uint64_t start = i == 0 ? super->log.used : 0;
        add(out, REGION_LOG, chunk.offset + start, (last ? log.end.used : chunk.length) - start);
    }
    struct header_entry entry = {.high = slice_empty()};
    do {
        header_find(catalog->header, entry.high, &entry);
        for (uint32_t i = 0; i < entry.group.pages; i++)
            add(out, REGION_PAGE, group_page_offset(&core->image, &entry.group, i),
                super->page_size);
    } while (entry.high.length > 0);
    for (size_t i = 0; i < catalog->patch_count; i++)
        add(out, REGION_PATCH, catalog->patches[i].image, super->page_size);
    for (size_t i = 0; i < catalog->stranded.count; i++)
        add(out, REGION_STRANDED,
            stranded_page_extent(&catalog->stranded.pages[i], &core->image).offset,
            super->page_size);
    for (size_t i = 0; i < catalog->stage.page_count; i++)
        if (catalog->stage.pages[i].offset != 0)
            add(out, REGION_RUN, catalog->stage.pages[i].offset, super->page_size);
    committer_unlock(core->committer);
    store_abandon(store);
}

struct region regions_pick(const struct regions *regions, enum region_kind kind, uint64_t n)
{
    if (regions->counts[kind] == 0)
        abort();
    n %= regions->counts[kind];
    const struct region *region = regions->items;
    while (region->kind != kind || n-- > 0)
        region++;
    return *region;
}
