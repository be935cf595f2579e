/* A set of hashes, in at most 22 bytes each. It takes 0 and 1 for the same hash. */
#ifndef FS_VOLUME_BULK_HASH_SET_H
#define FS_VOLUME_BULK_HASH_SET_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Zeroed, it is empty. */
struct hash_set {
    uint64_t *slots;
    size_t capacity;
    size_t count;
};

bool hash_set_has(const struct hash_set *set, uint64_t hash);
/* The hash must be new. Returns 0 or -ENOMEM. */
int hash_set_add(struct hash_set *set, uint64_t hash);
/* Also frees its memory. */
void hash_set_clear(struct hash_set *set);

#endif
