/*
 * A table of packed (p, m, R), one for each bucket of linear hashing, with no fences. A bucket of
 * several groups has m = 0, and its p numbers a subordinate table.
 *
 * The table's length follows from the groups: it grows whenever the bucket that is next to split
 * has a fence in its middle, and shrinks when such a fence goes. So nothing but groups is saved.
 */
#include <errno.h>
#include <stdlib.h>

#include "engine/header/kind.h"

enum {
    STAMPS = 16, /* groups share these; a shared one only costs cache misses */
    ENTRY_FIXED = 2,
};

struct entry {
    uint64_t units; /* p, or a subordinate table's number */
    uint8_t pages;
    uint8_t function;
};

struct member {
    struct entry entry;
    uint32_t position;
};

struct subordinate {
    size_t bucket;
    size_t count;
    struct member members[]; /* by position; the first starts the bucket */
};

struct hashed {
    struct header header;
    struct bucket_map bucket_map;
    uint8_t *table;
    size_t count;
    size_t capacity;
    size_t width; /* of an entry; it grows with the image */
    struct subordinate **subordinates;
    size_t subordinate_count;
    size_t subordinate_capacity;
    uint32_t stamps[STAMPS];
};

/* A bucket's groups, wherever they are kept. It may point into itself. */
struct bucket {
    size_t index;
    uint64_t end;
    const struct member *members;
    size_t count;
    struct member only;
};

/* A bucket without a group has this one, whose page is bad. */
static const struct entry unset = {.pages = 1};

static struct entry load(const struct hashed *self, size_t index)
{
    const uint8_t *at = self->table + index * self->width;
    le64 units = {0};
    memcpy(&units, at + ENTRY_FIXED, self->width - ENTRY_FIXED);
    return (struct entry){le64_get(&units), at[0], at[1]};
}

static void save(uint8_t *table, size_t width, size_t index, struct entry entry)
{
    uint8_t *at = table + index * width;
    le64 units;
    le64_set(&units, entry.units);
    at[0] = entry.pages;
    at[1] = entry.function;
    memcpy(at + ENTRY_FIXED, &units, width - ENTRY_FIXED);
}

/* Makes room for `count` entries, and for `units` or any subordinate table's number in one. */
static int make_room(struct hashed *self, size_t count, uint64_t units)
{
    size_t width = self->width;
    while (width < ENTRY_FIXED + sizeof units &&
           max_u64(units, count) >> 8 * (width - ENTRY_FIXED) != 0)
        width++;
    if (width == self->width && count <= self->capacity && count >= self->capacity / 2)
        return 0;
    const size_t capacity = self->bucket_map.fixed ? count : count + count / 16;
    uint8_t *table = malloc(capacity * width);
    if (table == NULL)
        return -ENOMEM;
    for (size_t i = 0; i < self->count; i++)
        save(table, width, i, load(self, i));
    self->header.totals.memory += memory_of(table) - memory_of(self->table);
    free(self->table);
    self->table = table;
    self->capacity = capacity;
    self->width = width;
    return 0;
}

static uint32_t reverse(uint32_t bits)
{
    bits = (bits & 0x55555555) << 1 | (bits >> 1 & 0x55555555);
    bits = (bits & 0x33333333) << 2 | (bits >> 2 & 0x33333333);
    return __builtin_bswap32((bits & 0x0f0f0f0f) << 4 | (bits >> 4 & 0x0f0f0f0f));
}

/* How often all the first buckets have been split. */
static uint32_t level_of(const struct hashed *self, size_t count)
{
    return 63 - (uint32_t)__builtin_clzll(count / self->bucket_map.buckets);
}

static uint64_t start_of(const struct hashed *self, size_t index)
{
    const struct bucket_map *bucket_map = &self->bucket_map;
    return (uint64_t)(index % bucket_map->buckets) << bucket_map->shift |
           (uint64_t)reverse((uint32_t)(index / bucket_map->buckets)) >> (32 - bucket_map->shift);
}

/* The bucket from which this one, not among the first, was or will be split off. */
static size_t parent_of(const struct hashed *self, size_t index)
{
    return index - ((size_t)self->bucket_map.buckets << level_of(self, index));
}

static void open_bucket(const struct hashed *self, size_t index, struct bucket *out)
{
    const uint32_t level = level_of(self, self->count);
    const bool split =
        index < parent_of(self, self->count) || index >= (size_t)self->bucket_map.buckets << level;
    const struct entry entry = load(self, index);
    const uint64_t start = start_of(self, index);
    *out = (struct bucket){index,
                           start + (UINT64_C(1) << (self->bucket_map.shift - level - split)),
                           &out->only,
                           1,
                           {entry, (uint32_t)start}};
    if (entry.pages == 0) {
        out->members = self->subordinates[entry.units]->members;
        out->count = self->subordinates[entry.units]->count;
    }
}

/* Opens the bucket of a position, and returns the member that has it. */
static size_t locate(const struct hashed *self, uint64_t position, struct bucket *out)
{
    const struct bucket_map *bucket_map = &self->bucket_map;
    position = min_u64(position, bucket_map_end(bucket_map) - 1);
    const uint64_t splits = reverse((uint32_t)(position << (32 - bucket_map->shift)));
    const uint32_t level = level_of(self, self->count);
    const size_t index = (size_t)((splits & ((UINT64_C(2) << level) - 1)) * bucket_map->buckets +
                                  (position >> bucket_map->shift));
    open_bucket(self, index < self->count ? index : parent_of(self, index), out);
    size_t at = 0;
    for (size_t count = out->count; count > 1; count -= count / 2)
        if (out->members[at + count / 2].position <= position)
            at += count / 2;
    return at;
}

/* Joins two lists of members into a table, or gives NULL in `out` if one entry will do. */
static int join(struct hashed *self, const struct member *front, size_t front_count,
                const struct member *back, size_t back_count, struct subordinate **out)
{
    *out = NULL;
    if (front_count + back_count == 1)
        return 0;
    const uint64_t before = memory_of(self->subordinates);
    if (array_reserve(&self->subordinates, &self->subordinate_capacity, self->subordinate_count + 2,
                      sizeof(void *)) < 0)
        return -ENOMEM;
    self->header.totals.memory += memory_of(self->subordinates) - before;
    *out = malloc(sizeof **out + (front_count + back_count + 1) * sizeof *front);
    if (*out == NULL)
        return -ENOMEM;
    (*out)->count = front_count + back_count;
    memcpy((*out)->members, front, front_count * sizeof *front);
    memcpy((*out)->members + front_count, back, back_count * sizeof *back);
    return 0;
}

/* Makes a bucket the table, or if that is NULL the one entry, and frees any table that it had. */
static void install(struct hashed *self, size_t index, struct subordinate *table, struct entry only)
{
    const struct entry old = load(self, index);
    if (old.pages == 0) {
        struct subordinate *gone = self->subordinates[old.units];
        struct subordinate *last = self->subordinates[old.units] =
            self->subordinates[--self->subordinate_count];
        save(self->table, self->width, last->bucket, old);
        self->header.totals.memory -= memory_of(gone);
        free(gone);
    }
    if (table != NULL) {
        only = (struct entry){.units = self->subordinate_count};
        table->bucket = index;
        self->subordinates[self->subordinate_count++] = table;
        self->header.totals.memory += memory_of(table);
    }
    save(self->table, self->width, index, only);
}

static bool can_grow(const struct hashed *self)
{
    return !self->bucket_map.fixed && level_of(self, self->count) < self->bucket_map.shift;
}

/* Splits buckets while their fences are there. Without memory the table just stays shorter. */
static void grow(struct hashed *self)
{
    while (can_grow(self) && make_room(self, self->count + 1, 0) == 0) {
        struct bucket bucket;
        struct subordinate *halves[2] = {NULL, NULL};
        const uint64_t middle = start_of(self, self->count);
        const size_t at = locate(self, middle, &bucket);
        const struct member *members = bucket.members;
        if (members[at].position != middle || join(self, members, at, members, 0, &halves[0]) < 0 ||
            join(self, members + at, bucket.count - at, members, 0, &halves[1]) < 0) {
            free(halves[0]);
            return;
        }
        save(self->table, self->width, self->count, unset);
        install(self, self->count++, halves[1], members[at].entry);
        install(self, bucket.index, halves[0], members[0].entry);
    }
}

/* Gives the last bucket's groups back to its parent. */
static int shrink(struct hashed *self)
{
    struct bucket last;
    struct bucket parent;
    struct subordinate *both = NULL;
    open_bucket(self, self->count - 1, &last);
    open_bucket(self, parent_of(self, last.index), &parent);
    const int error = join(self, parent.members, parent.count, last.members, last.count, &both);
    if (error < 0)
        return error;
    install(self, last.index, NULL, unset);
    install(self, parent.index, both, unset);
    self->count--;
    return 0;
}

static size_t stamp_of(uint64_t units)
{
    return (size_t)((units * UINT64_C(0x9e3779b97f4a7c15) >> 32) % STAMPS);
}

static bool is_fence(const struct hashed *self, struct slice fence)
{
    const uint64_t position = key_position(fence);
    return fence.length == 0 || (fence.length == POSITION_BYTES && position > 0 &&
                                 position < bucket_map_end(&self->bucket_map));
}

static int set(struct header *header, struct slice fence, const struct group *group)
{
    struct hashed *self = (struct hashed *)header;
    const struct member fresh = {{group->offset / FORMAT_UNIT, group->pages, group->function},
                                 (uint32_t)key_position(fence)};
    int error = is_fence(self, fence) && group->pages > 0
                    ? make_room(self, self->count, fresh.entry.units)
                    : -EUCLEAN;
    if (error < 0)
        return error;
    struct bucket bucket;
    const size_t at = locate(self, fresh.position, &bucket);
    if (bucket.members[at].position == fresh.position) {
        count_group(header, &(struct group){.pages = bucket.members[at].entry.pages}, -1);
        if (bucket.count > 1)
            self->subordinates[load(self, bucket.index).units]->members[at] = fresh;
        else
            save(self->table, self->width, bucket.index, fresh.entry);
    } else {
        /* The member before is taken twice, and its second copy replaced. */
        struct subordinate *table = NULL;
        error = join(self, bucket.members, at + 1, bucket.members + at, bucket.count - at, &table);
        if (error < 0 || table == NULL)
            return error;
        table->members[at + 1] = fresh;
        install(self, bucket.index, table, unset);
        grow(self);
    }
    count_group(header, &(struct group){.pages = group->pages}, 1);
    self->stamps[stamp_of(fresh.entry.units)] = group->stamp;
    return 0;
}

static int remove_fence(struct header *header, struct slice fence)
{
    struct hashed *self = (struct hashed *)header;
    const uint64_t position = key_position(fence);
    struct bucket bucket;
    size_t at = locate(self, position, &bucket);
    if (!is_fence(self, fence) || bucket.members[at].position != position ||
        (at == 0 && bucket.index < self->bucket_map.buckets))
        return -EUCLEAN;
    for (; at == 0; at = locate(self, position, &bucket))
        if (shrink(self) < 0)
            return -ENOMEM;
    struct subordinate *table = NULL;
    if (join(self, bucket.members, at, bucket.members + at + 1, bucket.count - at - 1, &table) < 0)
        return -ENOMEM;
    count_group(header, &(struct group){.pages = bucket.members[at].entry.pages}, -1);
    install(self, bucket.index, table, bucket.members[0].entry);
    return 0;
}

static void describe(const struct hashed *self, uint64_t position, struct header_entry *out)
{
    struct bucket bucket;
    const size_t at = locate(self, position, &bucket);
    const struct entry entry = bucket.members[at].entry;
    const uint64_t end = at + 1 < bucket.count ? bucket.members[at + 1].position : bucket.end;
    out->group = (struct group){.offset = entry.units * FORMAT_UNIT,
                                .stamp = self->stamps[stamp_of(entry.units)],
                                .pages = entry.pages,
                                .function = entry.function};
    out->low =
        bucket_map_fence(&self->bucket_map, bucket.members[at].position, out->fence_bytes[0]);
    out->high = bucket_map_fence(&self->bucket_map, end, out->fence_bytes[1]);
}

/* A key that is too short for a position lies below the fence that it begins. */
static void find(const struct header *header, struct slice key, struct header_entry *out)
{
    const uint64_t position = key_position(key);
    describe((const struct hashed *)header,
             position - (position > 0 && key.length < POSITION_BYTES), out);
}

static void find_before(const struct header *header, struct slice fence, struct header_entry *out)
{
    describe((const struct hashed *)header, key_position(fence) - 1, out);
}

static struct header_buckets buckets(const struct header *header)
{
    const struct hashed *self = (const struct hashed *)header;
    return (struct header_buckets){
        self->count, can_grow(self) ? start_of(self, self->count) : 0,
        self->count > self->bucket_map.buckets ? start_of(self, self->count - 1) : 0};
}

static bool starts_bucket(const struct header *header, struct slice fence)
{
    struct bucket bucket;
    return locate((const struct hashed *)header, key_position(fence), &bucket) == 0;
}

static void destroy(struct header *header)
{
    struct hashed *self = (struct hashed *)header;
    for (size_t i = 0; i < self->subordinate_count; i++)
        free(self->subordinates[i]);
    free(self->subordinates);
    free(self->table);
    free(self);
}

int hashed_header_create(const struct bucket_map *bucket_map, struct header **out)
{
    static const struct header_kind kind = {destroy,     set,     remove_fence, find,
                                            find_before, buckets, starts_bucket};
    struct hashed *self = malloc(sizeof *self);
    if (self == NULL)
        return -ENOMEM;
    *self = (struct hashed){
        .header = {&kind, {bucket_map->buckets, bucket_map->buckets, 0, sizeof *self}},
        .bucket_map = *bucket_map,
        .width = ENTRY_FIXED + 1};
    if (make_room(self, bucket_map->buckets, 0) < 0) {
        free(self);
        return -ENOMEM;
    }
    for (; self->count < bucket_map->buckets; self->count++)
        save(self->table, self->width, self->count, unset);
    *out = &self->header;
    return 0;
}
