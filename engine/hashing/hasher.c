#include "engine/hashing/hasher.h"

#include <xxhash.h>

/*
 * The same hash with the processor's widest vectors, which checks a page many times as fast. Only
 * some builds of the library have it, and a wheel may meet another than it was built with.
 */
__attribute__((weak)) XXH64_hash_t XXH3_64bits_withSeed_dispatch(const void *input, size_t length,
                                                                 XXH64_hash_t seed);

static uint64_t hash_long(struct slice bytes, uint64_t seed)
{
    return XXH3_64bits_withSeed_dispatch != NULL
               ? XXH3_64bits_withSeed_dispatch(bytes.data, bytes.length, seed)
               : XXH3_64bits_withSeed(bytes.data, bytes.length, seed);
}

static uint64_t derive(const uint8_t *secret, enum format_domain domain, uint32_t index)
{
    return XXH3_64bits_withSeed(secret, FORMAT_SECRET_BYTES, (uint64_t)domain << 32 | index);
}

void hasher_init(struct hasher *hasher, const uint8_t secret[FORMAT_SECRET_BYTES])
{
    for (uint32_t i = 0; i < FORMAT_FUNCTIONS; i++) {
        hasher->functions[i] = (struct h1){
            .c = (uint32_t)(derive(secret, DOMAIN_FUNCTION, 2 * i) % (H1_PRIME - 1)) + 1,
            .d = (uint32_t)(derive(secret, DOMAIN_FUNCTION, 2 * i + 1) % H1_PRIME),
        };
    }
    for (uint32_t at = 0; at < HASHER_SECRET_BYTES; at += sizeof(le64)) {
        le64_set(hasher->key_secret + at, derive(secret, DOMAIN_KEY_SECRET, at));
        le64_set(hasher->application_secret + at, derive(secret, DOMAIN_APPLICATION_SECRET, at));
    }
    hasher->salt = derive(secret, DOMAIN_SALT, 0);
}

struct key_hash hasher_key(const struct hasher *hasher, struct slice key)
{
    const uint64_t hash =
        XXH3_64bits_withSecret(key.data, key.length, hasher->key_secret, HASHER_SECRET_BYTES);
    return (struct key_hash){(uint32_t)((hash >> 8) % H1_PRIME), (uint8_t)hash};
}

uint64_t hasher_application(const struct hasher *hasher, struct slice bytes)
{
    return XXH3_64bits_withSecret(bytes.data, bytes.length, hasher->application_secret,
                                  HASHER_SECRET_BYTES);
}

uint64_t hasher_checksum(const struct hasher *hasher, enum format_domain domain, uint64_t address,
                         uint64_t extra, struct slice bytes)
{
    le64 place[3];
    le64_set(&place[0], domain);
    le64_set(&place[1], address);
    le64_set(&place[2], extra);
    const uint64_t seed = XXH3_64bits_withSeed(place, sizeof place, hasher->salt);
    return hash_long(bytes, seed);
}

uint64_t plain_checksum(struct slice bytes)
{
    return hash_long(bytes, 0);
}

uint64_t digest_fold(uint64_t digest, uint64_t number, struct slice bytes)
{
    const uint64_t parts[] = {htole64(digest), htole64(number), htole64(hash_long(bytes, digest))};
    return XXH3_64bits(parts, sizeof parts);
}
