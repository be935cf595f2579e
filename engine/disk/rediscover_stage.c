#include "engine/disk/rediscover_stage.h"

#include <errno.h>
#include <stdlib.h>

#include "engine/disk/run_page.h"

static int by_generation(const void *a, const void *b)
{
    const uint64_t first = ((const struct run_page *)a)->generation;
    const uint64_t second = ((const struct run_page *)b)->generation;
    return (first > second) - (first < second);
}

static int restage_page(struct catalog *catalog, const struct run_page *run, const uint8_t *page,
                        group_revision revision_of, const void *context)
{
    struct stage *stage = &catalog->stage;
    const uint32_t number = stage_free_number(stage);
    int error = stage_add_page(stage, number, run->offset, run->generation);
    if (error < 0)
        return error;
    (void)stage_keep_page(stage, number);
    for (uint32_t slot = 0; error == 0 && slot < page_count(page); slot++) {
        const struct slice key = page_record(page, slot).key;
        struct header_entry entry;
        header_find(catalog->header, key, &entry);
        if (run->generation > revision_of(context, &entry.group))
            error = stage_add(stage, entry.group.offset,
                              staged_entry(stage_hash(catalog->image, key),
                                           stage_position(entry.low, entry.high, key), number));
    }
    stage_release_page(stage, number);
    return error;
}

int rediscover_stage(struct catalog *catalog, struct run_page *found, size_t count,
                     group_revision revision_of, const void *context)
{
    if (count == 0)
        return 0;
    uint8_t *page = malloc(catalog->image->page_size);
    int error = page != NULL ? 0 : -ENOMEM;
    qsort(found, count, sizeof *found, by_generation);
    for (const struct run_page *run = found; error != -ENOMEM && run < found + count; run++) {
        error = run_page_read(catalog->image, run->offset, run->generation, page);
        if (error == 0)
            error = restage_page(catalog, run, page, revision_of, context);
    }
    free(page);
    /* What could not be staged shows in the superblock's count. */
    return error == -ENOMEM ? error : 0;
}
