/* What each kind of header provides. The functions are those of header.h. */
#ifndef ENGINE_HEADER_KIND_H
#define ENGINE_HEADER_KIND_H

#include <malloc.h>

#include "engine/header/header.h"

struct header_kind {
    void (*destroy)(struct header *header);
    int (*set)(struct header *header, struct slice fence, const struct group *group);
    int (*remove)(struct header *header, struct slice fence);
    void (*find)(const struct header *header, struct slice key, struct header_entry *out);
    void (*find_before)(const struct header *header, struct slice fence, struct header_entry *out);
    /* NULL if it has no buckets. */
    struct header_buckets (*buckets)(const struct header *header);
    bool (*starts_bucket)(const struct header *header, struct slice fence);
};

/* The first member of each kind's own struct. */
struct header {
    const struct header_kind *kind;
    struct header_totals totals;
};

int ordered_header_create(struct header **out);
int hashed_header_create(const struct bucket_map *bucket_map, struct header **out);

static inline uint64_t memory_of(void *allocation)
{
    return allocation != NULL ? malloc_usable_size(allocation) + sizeof(size_t) : 0;
}

static inline void count_group(struct header *header, const struct group *group, int64_t sign)
{
    header->totals.groups += (uint64_t)sign;
    header->totals.pages += (uint64_t)(sign * group->pages);
    header->totals.record_bytes += (uint64_t)(sign * group->bytes);
}

#endif
