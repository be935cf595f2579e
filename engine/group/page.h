/* One page: checking, searching and building it. Only a sound page may be searched. */
#ifndef ENGINE_GROUP_PAGE_H
#define ENGINE_GROUP_PAGE_H

#include "engine/group/group.h"

/* What a page says about itself: enough to rebuild a lost header. */
struct page_identity {
    uint64_t birth;
    uint64_t revision;
    struct slice low;
    struct slice high;
    uint32_t index;
    uint32_t pages;
    uint32_t function;
};

struct page_record {
    struct slice key;
    struct slice value; /* follows the key directly */
    uint8_t fingerprint;
};

/* The bytes that hold a key's length. They lie between the key and the record before. */
static inline uint32_t page_key_prefix(size_t key_length)
{
    return key_length < 0x80 ? 1 : 2;
}

/* With its length, fingerprint and slot. */
static inline uint32_t page_record_size(size_t key_length, size_t value_length)
{
    return (uint32_t)(key_length + value_length) + page_key_prefix(key_length) + 3;
}

static inline uint32_t page_capacity(const struct image *image, size_t low_length,
                                     size_t high_length)
{
    return image->page_size - (uint32_t)(sizeof(struct disk_page) + low_length + high_length);
}

static inline bool page_has_magic(const uint8_t *page)
{
    const struct disk_page *head = (const struct disk_page *)page;
    return memcmp(head->magic, FORMAT_PAGE_MAGIC, sizeof head->magic) == 0;
}

static inline bool page_has_run_magic(const uint8_t *page)
{
    const struct disk_page *head = (const struct disk_page *)page;
    return memcmp(head->magic, FORMAT_RUN_MAGIC, sizeof head->magic) == 0;
}

/* Whether the checksum holds at this address and every length is in bounds. */
bool page_is_well_formed(const struct image *image, const uint8_t *page, uint64_t address);

/* Whether it is that, and a page of a group. */
static inline bool page_is_sound(const struct image *image, const uint8_t *page, uint64_t address)
{
    return page_has_magic(page) && page_is_well_formed(image, page, address);
}

struct page_identity page_identity(const uint8_t *page);
uint32_t page_count(const uint8_t *page);
/* The sum of its records' sizes. */
uint32_t page_bytes(const uint8_t *page);
struct page_record page_record(const uint8_t *page, uint32_t slot);
bool page_find(const uint8_t *page, struct slice key, uint8_t fingerprint, struct slice *value);
/* The first slot whose key is not below `key`. */
uint32_t page_seek(const uint8_t *page, struct slice key);

struct page_builder {
    uint8_t *page;
    uint8_t *fingerprints;
    uint8_t *ends;
    uint8_t *records;
    size_t used;
};

/* Exactly `count` records follow, in key order, and the caller knows that they fit. */
struct page_builder page_begin(uint8_t *page, const struct page_identity *identity, uint32_t count);
void page_add(struct page_builder *builder, const struct page_record *record);
void page_finish(const struct image *image, const struct page_builder *builder, uint64_t address);
/* Sets the checksum alone. */
void page_seal(const struct image *image, uint8_t *page, uint64_t address);

#endif
