/* Builds and parses the volume's keys. */
#ifndef FS_VOLUME_RECORDS_KEYS_H
#define FS_VOLUME_RECORDS_KEYS_H

#include "fs/volume/records/format.h"

struct key {
    uint16_t length;
    uint8_t bytes[KEY_BYTES_MAX];
};

static inline struct slice key_slice(const struct key *key)
{
    return slice_of(key->bytes, key->length);
}

/* The key of a kind and a number. It is also the lower bound of all keys that start with them. */
struct key key_of(enum key_kind kind, uint64_t number);
/* Names are at most VOLUME_NAME_MAX bytes. An empty one gives the lower bound of a hash. */
struct key key_of_name(uint64_t directory, uint64_t hash, struct slice name);
struct key key_of_segment(uint64_t ino, uint64_t index);
struct key key_of_xattr(uint64_t ino, struct slice name);

struct key_parts {
    enum key_kind kind;
    uint64_t number;
    uint64_t hash;     /* KEY_NAME */
    uint64_t index;    /* KEY_SEGMENT */
    struct slice name; /* KEY_NAME and KEY_XATTR */
};

/* False unless the key is one that the functions above make for a record. */
bool key_parse(struct slice key, struct key_parts *out);
/* The directory whose range holds a key, even one cut short; 0 if there is none. */
uint64_t key_directory(struct slice key);

/* 0 for a name that a directory can hold, or the errno for using it. */
int name_validate(struct slice name);
uint64_t name_hash(const struct store *store, uint32_t bits, struct slice name);

#endif
