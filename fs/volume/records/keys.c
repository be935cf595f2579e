#include "fs/volume/records/keys.h"

#include <errno.h>

#include "engine/base/bytes.h"

static void append_big_endian(struct key *key, uint64_t value, uint32_t bytes)
{
    uint8_t *at = key->bytes + key->length;
    key->length = (uint16_t)(key->length + bytes);
    while (bytes-- > 0)
        *at++ = (uint8_t)(value >> (8 * bytes));
}

static void append_number(struct key *key, uint32_t kind, uint64_t number)
{
    const uint32_t bytes = number == 0 ? 0 : 8 - (uint32_t)__builtin_clzll(number) / 8;
    key->bytes[key->length++] = (uint8_t)(kind << 4 | bytes);
    append_big_endian(key, number, bytes);
}

static void append_name(struct key *key, struct slice name)
{
    slice_copy(key->bytes + key->length, name);
    key->length = (uint16_t)(key->length + name.length);
}

struct key key_of(enum key_kind kind, uint64_t number)
{
    struct key key;
    key.length = 0;
    append_number(&key, kind, number);
    return key;
}

struct key key_of_name(uint64_t directory, uint64_t hash, struct slice name)
{
    ASSERT(name.length <= VOLUME_NAME_MAX);
    struct key key;
    key.length = 0;
    append_number(&key, KEY_NAME, directory);
    append_big_endian(&key, hash, NAME_HASH_BYTES);
    append_name(&key, name);
    return key;
}

struct key key_of_segment(uint64_t ino, uint64_t index)
{
    struct key key = key_of(KEY_SEGMENT, ino);
    append_number(&key, 0, index);
    return key;
}

struct key key_of_xattr(uint64_t ino, struct slice name)
{
    struct key key = key_of(KEY_XATTR, ino);
    append_name(&key, name);
    return key;
}

static uint64_t read_big_endian(struct reader *reader, uint32_t length)
{
    const struct slice bytes = reader_bytes(reader, length);
    uint64_t value = 0;
    for (size_t i = 0; i < bytes.length; i++)
        value = value << 8 | bytes.data[i];
    return value;
}

/* Accepts only the shortest spelling, so that no record has two keys. */
static uint64_t read_number(struct reader *reader, uint32_t *kind)
{
    const uint32_t first = reader_u8(reader);
    const uint32_t bytes = first & 0xf;
    const uint64_t number = read_big_endian(reader, bytes);
    *kind = first >> 4;
    if (bytes == 0 || bytes > 8 || number >> (8 * (bytes - 1)) == 0 || number > QUANTITY_MAX)
        reader->failed = true;
    return number;
}

bool key_parse(struct slice key, struct key_parts *out)
{
    struct reader reader = reader_of(key);
    uint32_t kind;
    const uint64_t number = read_number(&reader, &kind);
    *out = (struct key_parts){.kind = (enum key_kind)kind, .number = number};
    switch (kind) {
    case KEY_TRIM:
    case KEY_ORPHAN:
    case KEY_INODE:
        return !reader.failed && reader.rest.length == 0;
    case KEY_NAME:
        out->hash = read_big_endian(&reader, NAME_HASH_BYTES);
        out->name = reader.rest;
        return !reader.failed && out->hash >= NAME_HASH_MIN && out->hash <= NAME_HASH_MAX &&
               name_validate(out->name) == 0;
    case KEY_SEGMENT:
        out->index = read_number(&reader, &kind);
        return !reader.failed && reader.rest.length == 0 && kind == 0 &&
               out->index < SEGMENT_INDEX_END;
    case KEY_XATTR:
        out->name = reader.rest;
        return reader_more(&reader) && out->name.length <= VOLUME_NAME_MAX &&
               memchr(out->name.data, 0, out->name.length) == NULL;
    default:
        return false;
    }
}

uint64_t key_directory(struct slice key)
{
    struct reader reader = reader_of(key);
    uint32_t kind;
    const uint64_t number = read_number(&reader, &kind);
    return !reader.failed && kind == KEY_NAME ? number : 0;
}

int name_validate(struct slice name)
{
    if (name.length == 0)
        return -ENOENT;
    if (name.length > VOLUME_NAME_MAX)
        return -ENAMETOOLONG;
    if (memchr(name.data, '/', name.length) != NULL || memchr(name.data, 0, name.length) != NULL)
        return -EINVAL;
    return name.length <= 2 && memcmp(name.data, "..", name.length) == 0 ? -EINVAL : 0;
}

uint64_t name_hash(const struct store *store, uint32_t bits, struct slice name)
{
    const uint64_t hash = store_hash(store, name) >> (64 - bits) << (NAME_HASH_BITS - bits);
    return min_u64(max_u64(hash, NAME_HASH_MIN), NAME_HASH_MAX);
}
