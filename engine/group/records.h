/* The records of a group that is being rebuilt. The list points to their bytes, not copies. */
#ifndef ENGINE_GROUP_RECORDS_H
#define ENGINE_GROUP_RECORDS_H

#include "engine/group/page.h"

enum record_place {
    RECORD_OUTSIDE,  /* in memory that stays put */
    RECORD_BUFFERED, /* in the page buffers, and moves with them */
    RECORD_ON_DISK,  /* only the key is in memory; the value has a length and no bytes */
    RECORD_DELETED,  /* in a list of changes */
    RECORD_PLACED,   /* in its new page; the slices are void */
};

struct record {
    struct slice key;
    struct slice value;
    struct key_hash hash;
    uint32_t position; /* of an ON_DISK key in its page or stream */
    uint16_t source;   /* the old page, counted through all the groups that were read */
    uint8_t target;    /* the new page */
    uint8_t place;     /* enum record_place */
};

/* Starts zeroed. */
struct records {
    struct record *items;
    size_t count;
    size_t capacity;
    struct writer keys; /* of the ON_DISK ones */
};

static inline uint32_t record_size(const struct record *record)
{
    return page_record_size(record->key.length, record->value.length);
}

/* Adds an OUTSIDE record, or a DELETED one if `value` is NULL. */
int records_add(struct records *records, const struct image *image, struct slice key,
                const struct slice *value);
/* Adds a page's records as BUFFERED or ON_DISK. */
int records_add_page(struct records *records, const struct image *image, const uint8_t *page,
                     uint32_t source, enum record_place place);
/* Sorts what the pages gave. -EIO unless the keys are distinct and low <= key < high. */
int records_sort(struct records *records, struct slice low, struct slice high);
/* Applies sorted changes to sorted records. */
int records_apply(struct records *records, const struct record *changes, size_t count);
uint64_t records_bytes(const struct record *items, size_t count);
/* Adds the record to a page, and marks it PLACED. */
void record_place(struct record *record, struct page_builder *builder);
void records_clear(struct records *records);
void records_release(struct records *records);

#endif
