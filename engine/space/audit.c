#include "engine/space/audit.h"

#include <errno.h>
#include <stdlib.h>

enum {
    BUCKETS = 1 << 14
};

/* Where the number of extents that cover a byte changes. */
struct point {
    uint64_t position;
    int64_t step;
};

struct audit {
    const struct hasher *hasher;
    uint64_t bucket_bytes;
    bool second_pass;
    bool failed;
    struct point *points;
    size_t count;
    size_t capacity;
    uint64_t sums[BUCKETS];
};

static void add_point(struct audit *audit, uint64_t position, int64_t step)
{
    uint64_t *sum = &audit->sums[min_u64(position / audit->bucket_bytes, BUCKETS - 1)];
    if (!audit->second_pass)
        *sum += (uint64_t)step *
                hasher_checksum(audit->hasher, DOMAIN_CATALOG, position, 0, slice_empty());
    else if (*sum == 0)
        return;
    else if (array_reserve(&audit->points, &audit->capacity, audit->count + 1,
                           sizeof *audit->points) < 0)
        audit->failed = true;
    else
        audit->points[audit->count++] = (struct point){position, step};
}

void audit_add(struct audit *audit, struct extent extent, int32_t times)
{
    ASSERT(times == 1 || times == -1);
    add_point(audit, extent.offset, times);
    add_point(audit, extent.offset + extent.length, -times);
}

int audit_create(const struct hasher *hasher, uint64_t image_size, struct audit **out)
{
    struct audit *audit = *out = calloc(1, sizeof *audit);
    if (audit == NULL)
        return -ENOMEM;
    audit->hasher = hasher;
    audit->bucket_bytes = image_size / BUCKETS + 1;
    audit_add(audit, (struct extent){0, FORMAT_END}, -1);
    return 0;
}

void audit_destroy(struct audit *audit)
{
    if (audit != NULL)
        free(audit->points);
    free(audit);
}

bool audit_balances(struct audit *audit)
{
    for (uint32_t i = 0; i < BUCKETS; i++)
        audit->second_pass = audit->second_pass || audit->sums[i] != 0;
    if (audit->second_pass)
        audit_add(audit, (struct extent){0, FORMAT_END}, -1);
    return !audit->second_pass;
}

static int by_position(const void *a, const void *b)
{
    const uint64_t first = ((const struct point *)a)->position;
    const uint64_t second = ((const struct point *)b)->position;
    return (first > second) - (first < second);
}

int audit_explain(struct audit *audit,
                  void (*fault)(void *context, struct extent run, int64_t times), void *context)
{
    if (audit->failed)
        return -ENOMEM;
    if (audit->count > 0)
        qsort(audit->points, audit->count, sizeof *audit->points, by_position);
    int64_t excess = 0;
    uint64_t start = 0;
    for (size_t i = 0; i < audit->count;) {
        const uint64_t position = audit->points[i].position;
        int64_t step = 0;
        for (; i < audit->count && audit->points[i].position == position; i++)
            step += audit->points[i].step;
        if (step == 0)
            continue;
        if (excess != 0)
            fault(context, (struct extent){start, position - start}, excess + 1);
        excess += step;
        start = position;
    }
    return 0;
}
