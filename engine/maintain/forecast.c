/* Follows a load, with the exact chance that a search succeeds in place of the search. */
#include "engine/maintain/forecast.h"

#include <errno.h>
#include <math.h>

#include "engine/checkpoint/fold.h"
#include "engine/group/layout.h"
#include "engine/maintain/load.h"
#include "engine/model/urn.h"
#include "engine/store/maintenance.h"

enum {
    GROUP_PAGES = STORE_DEFAULT_GROUP_PAGES,
    CATALOG_GROUP_BYTES = 15, /* typically, without the fence */
};

struct shape {
    struct urn_table table;
    double record_size;
    double capacity;
};

/* Adds `weight` times what laying out these records is expected to give. */
static void place(struct store_forecast *forecast, const struct shape *shape, uint32_t records,
                  double weight)
{
    const double bytes = records * shape->record_size;
    const struct fit fit = {bytes, bytes * shape->record_size, shape->capacity};
    const uint32_t limit = shape->table.pages;
    for (uint32_t pages = layout_first_pages(&fit, FORMAT_FUNCTIONS, limit); pages <= limit;
         pages++) {
        const double found =
            weight * (1 - pow(1 - urn_fits(&shape->table, records, pages), FORMAT_FUNCTIONS));
        forecast->groups += found;
        forecast->pages += found * pages;
        weight -= found;
    }
    if (weight < 1e-6)
        return;
    const uint32_t front =
        (uint32_t)ceil(records * layout_front_share(&fit, FORMAT_FUNCTIONS, GROUP_PAGES));
    place(forecast, shape, front, weight);
    place(forecast, shape, records - front, weight);
}

uint32_t store_forecast_format_version(void)
{
    return FORMAT_VERSION;
}

uint32_t store_forecast_record_max(uint32_t page_size)
{
    struct image image;
    return image_set_geometry(&image, page_size, GROUP_PAGES) ? image.record_max : 0;
}

int store_forecast_add(struct store_forecast *forecast, const struct forecast_run *run)
{
    struct image image;
    if (!image_set_geometry(&image, forecast->page_size, GROUP_PAGES) ||
        run->key_length + run->value_length > image.record_max)
        return -EINVAL;
    if (run->records == 0)
        return 0;
    const size_t key = (size_t)run->key_length;
    struct shape shape = {
        .record_size = page_record_size(key, 0) - (double)key + run->key_length + run->value_length,
        .capacity = page_capacity(&image, 0, 0) - 2 * run->fence_length,
    };
    const int error = urn_table_init(&shape.table, image_group_max(&image),
                                     (uint32_t)(shape.capacity / shape.record_size));
    if (error < 0)
        return error;
    const double portion =
        ceil((double)store_load_portion_bytes((uint64_t)GROUP_PAGES * image.page_size) /
             shape.record_size);
    const double groups_before = forecast->groups;
    const uint32_t rest = (uint32_t)fmod(run->records, portion);
    place(forecast, &shape, (uint32_t)portion, floor(run->records / portion));
    place(forecast, &shape, rest, rest > 0);
    forecast->records += run->records;
    forecast->record_bytes += run->records * shape.record_size;
    forecast->fence_bytes += (forecast->groups - groups_before) * run->fence_length;
    urn_table_release(&shape.table);
    return 0;
}

int store_forecast_finish(struct store_forecast *forecast)
{
    struct image image;
    if (!image_set_geometry(&image, forecast->page_size, GROUP_PAGES))
        return -EINVAL;
    const double page = forecast->page_size;
    forecast->header_bytes = header_forecast_memory(forecast->groups, forecast->fence_bytes);
    const double used = 2 * FORMAT_SUPERBLOCK_SPAN + forecast->blob_bytes + forecast->annex_bytes +
                        forecast->pages * page + forecast->groups * CATALOG_GROUP_BYTES +
                        forecast->fence_bytes;
    if (used >= (double)FORMAT_END)
        return -EFBIG;
    const uint64_t snapshot_pages = (uint64_t)ceil(forecast->header_bytes / page) + 1;
    forecast->image_bytes =
        fmax(FORMAT_IMAGE_MIN, used + (double)reserve_forecast(&image, snapshot_pages) * page);
    forecast->free_bytes = forecast->image_bytes - used;
    const struct fold_shape shape = {(uint64_t)forecast->groups, (uint64_t)forecast->pages,
                                     forecast->page_size, STORE_DEFAULT_PENDING_BYTES};
    forecast->checkpoint_bytes = fold_forecast(&shape, forecast->record_bytes / forecast->records);
    return 0;
}
