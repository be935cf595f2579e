/* Everything that derives from an image's secret: key hashes, the H-table and checksums. */
#ifndef ENGINE_HASHING_HASHER_H
#define ENGINE_HASHING_HASHER_H

#include "engine/base/format.h"

enum {
    H1_PRIME = 0x7fffffff, /* 2^31 - 1 */
    HASHER_SECRET_BYTES = 192,
};

/* A member of class H1: x goes to page ((c x + d) mod p) mod m. */
struct h1 {
    uint32_t c;
    uint32_t d;
};

struct hasher {
    struct h1 functions[FORMAT_FUNCTIONS];
    uint8_t key_secret[HASHER_SECRET_BYTES];
    uint8_t application_secret[HASHER_SECRET_BYTES];
    uint64_t salt;
};

struct key_hash {
    uint32_t integer; /* below H1_PRIME */
    uint8_t fingerprint;
};

void hasher_init(struct hasher *hasher, const uint8_t secret[FORMAT_SECRET_BYTES]);
struct key_hash hasher_key(const struct hasher *hasher, struct slice key);
uint64_t hasher_application(const struct hasher *hasher, struct slice bytes);
/* Holds only for this image, this purpose, this address and this `extra`. */
uint64_t hasher_checksum(const struct hasher *hasher, enum format_domain domain, uint64_t address,
                         uint64_t extra, struct slice bytes);
/* For what must be checked before the secret is known. */
uint64_t plain_checksum(struct slice bytes);
/* Extends a digest by a number and some bytes. It is not proof against forgery. */
uint64_t digest_fold(uint64_t digest, uint64_t number, struct slice bytes);

static inline uint32_t h1_page(struct h1 function, uint32_t integer, uint32_t pages)
{
    ASSERT(pages > 0);
    return (uint32_t)(((uint64_t)function.c * integer + function.d) % H1_PRIME) % pages;
}

#endif
