#include "fs/volume/ino_table.h"

#include <errno.h>
#include <stdlib.h>

enum {
    BITS_MIN = 6
};

static size_t bucket_count(const struct ino_table *table)
{
    return table->buckets != NULL ? (size_t)1 << table->bits : 0;
}

static size_t bucket_of(const struct ino_table *table, uint64_t ino)
{
    return (size_t)(ino * UINT64_C(0x9e3779b97f4a7c15) >> (64 - table->bits));
}

static void push(struct ino_table *table, struct ino_link *link)
{
    struct ino_link **bucket = &table->buckets[bucket_of(table, link->ino)];
    link->next = *bucket;
    *bucket = link;
}

/* Without memory the old buckets stay, which costs only time. */
static void resize(struct ino_table *table, uint32_t bits)
{
    struct ino_table resized = {.bits = bits, .count = table->count};
    resized.buckets = calloc((size_t)1 << bits, sizeof(struct ino_link *));
    if (resized.buckets == NULL)
        return;
    for (struct ino_link *link = ino_table_next(table, NULL), *next; link != NULL; link = next) {
        next = ino_table_next(table, link);
        push(&resized, link);
    }
    free(table->buckets);
    *table = resized;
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
    if (table->count >= bucket_count(table))
        resize(table, table->buckets != NULL ? table->bits + 1 : BITS_MIN);
    if (table->buckets == NULL)
        return -ENOMEM;
    push(table, link);
    table->count++;
    return 0;
}

void ino_table_remove(struct ino_table *table, const struct ino_link *link)
{
    struct ino_link **slot = &table->buckets[bucket_of(table, link->ino)];
    while (*slot != link)
        slot = &(*slot)->next;
    *slot = link->next;
    if (--table->count < bucket_count(table) / 4 && table->bits > BITS_MIN)
        resize(table, table->bits - 1);
}

struct ino_link *ino_table_next(const struct ino_table *table, const struct ino_link *link)
{
    if (link != NULL && link->next != NULL)
        return link->next;
    for (size_t i = link != NULL ? bucket_of(table, link->ino) + 1 : 0; i < bucket_count(table);
         i++)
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
