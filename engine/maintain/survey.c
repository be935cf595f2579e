#include "engine/maintain/compact.h"
#include "engine/store/maintenance.h"

/* What a rehash reaches with the records of small files. */
static const double packed_load = 0.87;

static void spread(uint64_t *cells, uint64_t cell_bytes, struct extent extent)
{
    for (uint64_t at = extent.offset; at < extent_end(extent) && at / cell_bytes < SURVEY_CELLS;) {
        const uint64_t end = min_u64(extent_end(extent), (at / cell_bytes + 1) * cell_bytes);
        cells[at / cell_bytes] += end - at;
        at = end;
    }
}

static void count_free(void *context, struct extent run)
{
    struct store_survey *survey = context;
    spread(survey->free_bytes, survey->cell_bytes, run);
    survey->reclaimable_bytes += run.length;
}

static void count_group(const struct image *image, const struct group *group,
                        struct store_survey *survey)
{
    const struct extent extent = group_extent(image, group);
    const uint64_t tenth =
        min_u64((uint64_t)group->bytes * SURVEY_FILLS / extent.length, SURVEY_FILLS - 1);
    survey->pages_by_fill[tenth] += group->pages;
    spread(survey->group_bytes, survey->cell_bytes, extent);
    const uint64_t packed = (uint64_t)(group->bytes / packed_load);
    if (packed + image->page_size < extent.length)
        survey->reclaimable_bytes += extent.length - packed;
}

void store_survey(struct store *store, struct store_survey *out)
{
    struct core *core = store_core(store);
    const uint64_t size = space_size(&core->space);
    *out = (struct store_survey){.cell_bytes = divide_up(max_u64(size, 1), SURVEY_CELLS)};
    uint8_t fence[FORMAT_KEY_MAX];
    struct slice next = slice_empty();
    const uint64_t pages = locator_totals(core->locator).header.pages;
    do {
        struct group group;
        next = locator_group(core->locator, next, &group, fence);
        group.bytes = (uint32_t)committer_group_bytes(core->committer, &group, pages);
        count_group(&core->image, &group, out);
    } while (next.length > 0);
    space_each_run(&core->space, count_free, out);

    const uint64_t floor = reserve_floor(&core->reserve, RESERVE_NONE) * core->image.page_size;
    const uint64_t least =
        max_u64(size - min_u64(size, out->reclaimable_bytes) + floor, FORMAT_IMAGE_MIN);
    out->reclaimable_bytes = size - min_u64(size, least);
}
