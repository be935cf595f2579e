/* A hash table by inode number, of structures that embed their link. It has no lock. */
#ifndef FS_VOLUME_STATE_INO_TABLE_H
#define FS_VOLUME_STATE_INO_TABLE_H

#include <stddef.h>
#include <stdint.h>

struct ino_link {
    struct ino_link *next;
    uint64_t ino;
};

/* Zeroed, it is empty. Its buckets grow and shrink with `count`. */
struct ino_table {
    struct ino_link **buckets;
    size_t used; /* buckets */
    size_t capacity;
    size_t count;
};

struct ino_link *ino_table_find(const struct ino_table *table, uint64_t ino);
/* The number must be new. Returns 0 or -ENOMEM. */
int ino_table_insert(struct ino_table *table, struct ino_link *link);
void ino_table_remove(struct ino_table *table, const struct ino_link *link);
/* In no useful order. NULL gives the first, and follows the last. */
struct ino_link *ino_table_next(const struct ino_table *table, const struct ino_link *link);
/* Hands each link to `destroy`, and leaves the table empty. */
void ino_table_clear(struct ino_table *table, void (*destroy)(void *link));

#endif
