#include "engine/header/kind.h"

int header_create(const struct bucket_map *bucket_map, struct header **out)
{
    return bucket_map->buckets > 0 ? hashed_header_create(bucket_map, out)
                                   : ordered_header_create(out);
}

void header_destroy(struct header *header)
{
    if (header != NULL)
        header->kind->destroy(header);
}

int header_set(struct header *header, struct slice fence, const struct group *group)
{
    return header->kind->set(header, fence, group);
}

int header_remove(struct header *header, struct slice fence)
{
    return header->kind->remove(header, fence);
}

void header_find(const struct header *header, struct slice key, struct header_entry *out)
{
    ASSERT(header->totals.groups > 0);
    header->kind->find(header, key, out);
}

void header_find_before(const struct header *header, struct slice fence, struct header_entry *out)
{
    ASSERT(fence.length > 0);
    header->kind->find_before(header, fence, out);
}

struct header_totals header_totals(const struct header *header)
{
    return header->totals;
}

struct header_buckets header_buckets(const struct header *header)
{
    return header->kind->buckets != NULL ? header->kind->buckets(header)
                                         : (struct header_buckets){0};
}

bool header_starts_bucket(const struct header *header, struct slice fence)
{
    return header->kind->starts_bucket != NULL && header->kind->starts_bucket(header, fence);
}
