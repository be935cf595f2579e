/* What a bulk load with the default group size will make, predicted without making it. */
#ifndef ENGINE_MAINTAIN_FORECAST_H
#define ENGINE_MAINTAIN_FORECAST_H

#include <stdint.h>

/* Records of one size that are neighbours in key order. Lengths are means. */
struct forecast_run {
    double records;
    double key_length;
    double value_length;
    double fence_length;
};

/* Set `page_size` and `annex_bytes`, and add to `blob_bytes`; the functions keep the rest. */
struct store_forecast {
    uint32_t page_size;
    double blob_bytes; /* footprints */
    double annex_bytes;
    double records;
    double record_bytes;
    double groups;
    double pages;
    double fence_bytes;
    double header_bytes; /* this and the next three are set by store_forecast_finish() */
    double image_bytes;
    double free_bytes;
    double checkpoint_bytes; /* written for each record that is added later, at a random key */
};

uint32_t store_forecast_format_version(void);
/* As in struct store_limits; 0 for a page size that the format does not allow. */
uint32_t store_forecast_record_max(uint32_t page_size);
int store_forecast_add(struct store_forecast *forecast, const struct forecast_run *run);
/* -EFBIG if no image can be that large. */
int store_forecast_finish(struct store_forecast *forecast);

#endif
