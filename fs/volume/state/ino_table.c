/* Linear hashing: one bucket splits or joins at a time, so no call pauses to move a million links.
 */
#include "fs/volume/state/ino_table.h"

#include <errno.h>
#include <stdbool.h>
#include <stdlib.h>

#include "engine/base/assertion.h"

enum {
    BUCKETS_MIN = 64
};

/* The largest power of two that is not above `number`. */
static size_t round_down(size_t number)
{
    return (size_t)1 << (63 - __builtin_clzll(number));
}

static size_t bucket_of(const struct ino_table *table, uint64_t ino)
{
    const size_t half = round_down(table->used);
    /* Numbers are given out in a row, so they spread best as they are. */
    const size_t bucket = (size_t)(ino ^ ino >> 32) & (2 * half - 1);
    return bucket < table->used ? bucket : bucket - half;
}

static void push(struct ino_table *table, struct ino_link *link)
{
    struct ino_link **bucket = &table->buckets[bucket_of(table, link->ino)];
    link->next = *bucket;
    *bucket = link;
}

/* Changes the number of buckets by one, and files again the links of the one that this concerns. */
static void refile(struct ino_table *table, size_t bucket, size_t used)
{
    struct ino_link *link = table->buckets[bucket];
    table->buckets[bucket] = NULL;
    table->used = used;
    for (struct ino_link *next; link != NULL; link = next) {
        next = link->next;
        push(table, link);
    }
}

static bool set_capacity(struct ino_table *table, size_t capacity)
{
    struct ino_link **buckets = realloc(table->buckets, capacity * sizeof(void *));
    if (buckets == NULL)
        return false;
    table->buckets = buckets;
    table->capacity = capacity;
    return true;
}

/* Without memory the buckets stay as they are, which costs only time. */
static void grow(struct ino_table *table)
{
    const size_t used = table->used;
    if (used == table->capacity && !set_capacity(table, used > 0 ? 2 * used : BUCKETS_MIN))
        return;
    table->buckets[used] = NULL;
    refile(table, used > 0 ? used - round_down(used) : 0, used + 1);
}

struct ino_link *ino_table_find(const struct ino_table *table, uint64_t ino)
{
    struct ino_link *link = table->buckets != NULL ? table->buckets[bucket_of(table, ino)] : NULL;
    while (link != NULL && link->ino != ino)
        link = link->next;
    return link;
}

int ino_table_insert(struct ino_table *table, struct ino_link *link)
{
    ASSERT(ino_table_find(table, link->ino) == NULL);
    if (table->count >= table->used)
        grow(table);
    if (table->buckets == NULL)
        return -ENOMEM;
    push(table, link);
    table->count++;
    return 0;
}

void ino_table_remove(struct ino_table *table, const struct ino_link *link)
{
    ASSERT(ino_table_find(table, link->ino) == link);
    struct ino_link **slot = &table->buckets[bucket_of(table, link->ino)];
    while (*slot != link)
        slot = &(*slot)->next;
    *slot = link->next;
    for (table->count--; table->used > BUCKETS_MIN && table->count < table->used / 2;)
        refile(table, table->used - 1, table->used - 1);
    if (table->capacity > BUCKETS_MIN && table->used < table->capacity / 4)
        (void)set_capacity(table, table->capacity / 2);
}

struct ino_link *ino_table_next(const struct ino_table *table, const struct ino_link *link)
{
    if (link != NULL && link->next != NULL)
        return link->next;
    for (size_t i = link != NULL ? bucket_of(table, link->ino) + 1 : 0; i < table->used; i++)
        if (table->buckets[i] != NULL)
            return table->buckets[i];
    return NULL;
}

void ino_table_clear(struct ino_table *table, void (*destroy)(void *link))
{
    for (struct ino_link *link = ino_table_next(table, NULL), *next; link != NULL; link = next) {
        next = ino_table_next(table, link);
        destroy(link);
    }
    free(table->buckets);
    *table = (struct ino_table){0};
}
