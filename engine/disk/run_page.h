/*
 * A run page holds changes in key order; see stage.h. It is laid out like a page of a group, so
 * page.h reads it, but it has its own magic, no fences, and a kind where a fingerprint would be.
 */
#ifndef ENGINE_DISK_RUN_PAGE_H
#define ENGINE_DISK_RUN_PAGE_H

#include "engine/group/records.h"

/* Fills `page` with the changes, which fit, and seals it for this address. */
void run_page_build(const struct image *image, uint8_t *page, const struct records *changes,
                    uint64_t address, uint64_t generation);
/* -EBADMSG, not yet reported, if it is damaged or of another generation. */
int run_page_check(struct image *image, uint64_t address, uint64_t generation, const uint8_t *page);
/* Reads and checks it. */
int run_page_read(struct image *image, uint64_t address, uint64_t generation, uint8_t *page);

static inline bool run_record_is_deletion(const struct page_record *record)
{
    return record->fingerprint == RUN_DELETE;
}

#endif
