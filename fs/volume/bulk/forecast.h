/* Predicts the image that a bulk load makes, for files of one size in one directory. */
#ifndef FS_VOLUME_BULK_FORECAST_H
#define FS_VOLUME_BULK_FORECAST_H

#include <stdbool.h>

#include "engine/maintain/forecast.h"

struct volume_plan {
    uint64_t files;
    uint64_t file_size;
    uint64_t compressed_size; /* of each file, at most `file_size`; 0 is no compression */
    uint32_t name_length;
    uint32_t page_size;
};

struct volume_forecast {
    struct store_forecast store;
    bool inline_contents; /* a file comes with the read that finds its name */
    double added_bytes;   /* written for each such file that is added later through a mount */
};

/* -EFBIG if no image can be that large. */
int volume_forecast(const struct volume_plan *plan, struct volume_forecast *out);

#endif
