#include "engine/store/outline.h"

#include "engine/group/page.h"

enum {
    CACHE_LINE = 64,
    PREFETCH_BYTES = 512,
};

struct outline_slot {
    uint32_t checksum;
    uint16_t tag;
    uint16_t last; /* the place of the record's last byte in the page */
};

struct outline {
    uint32_t count;
    uint32_t start; /* of the first record */
    struct outline_slot slots[];
};

static uint16_t tag_of(struct key_hash hash)
{
    return (uint16_t)(hash.integer << 8 | hash.fingerprint);
}

/* `record` is the key and then the value. The sum also vouches for where the two meet. */
static uint32_t checksum_of(struct slice record, size_t key_length)
{
    return (uint32_t)(plain_checksum(record) + key_length);
}

bool outline_add(struct store *store, uint64_t address, const uint8_t *page)
{
    const struct image *image = &store->core.image;
    if (!store->options.read_only || device_descriptor(image->io.device) < 0)
        return false;
    if (memo_find(&store->outlines, address) != NULL)
        return true;
    const uint32_t count = page_count(page);
    struct outline *outline =
        memo_reserve(&store->outlines, sizeof *outline + count * sizeof outline->slots[0]);
    if (outline == NULL)
        return false;
    outline->count = count;
    for (uint32_t i = 0; i < count; i++) {
        const struct page_record record = page_record(page, i);
        const struct slice bytes =
            slice_of(record.key.data, record.key.length + record.value.length);
        const size_t start = (size_t)(bytes.data - page);
        if (i == 0)
            outline->start = (uint32_t)(start - page_key_prefix(record.key.length));
        outline->slots[i] = (struct outline_slot){checksum_of(bytes, record.key.length),
                                                  tag_of(hasher_key(&image->hasher, record.key)),
                                                  (uint16_t)(start + bytes.length - 1)};
    }
    memo_publish(&store->outlines, address, outline);
    return true;
}

static int read_record(struct io *io, bool may_wait, uint8_t *record, size_t length,
                       uint64_t offset)
{
    const int error = may_wait ? -EOPNOTSUPP : io_read_cached(io, record, length, offset);
    return error == -EOPNOTSUPP ? io_try_read(io, record, length, offset) : error;
}

int outline_get(struct store *store, const struct page_get *get, bool may_wait,
                uint8_t record[STORE_RECORD_MAX], struct slice *value)
{
    const uint64_t address = page_get_address(store, get);
    const struct outline *outline = memo_find(&store->outlines, address);
    if (outline == NULL)
        return OUTLINE_UNKNOWN;
    for (size_t at = CACHE_LINE; at < PREFETCH_BYTES; at += CACHE_LINE)
        __builtin_prefetch((const uint8_t *)outline + at);
    const struct slice key = get->key;
    const uint16_t tag = tag_of(get->hash);
    int result = -ENOENT;
    for (uint32_t i = 0; i < outline->count; i++) {
        const struct outline_slot *slot = &outline->slots[i];
        if (slot->tag != tag)
            continue;
        const size_t start =
            (i > 0 ? slot[-1].last + 1U : outline->start) + page_key_prefix(key.length);
        const size_t end = slot->last + 1U;
        if (end < start + key.length || end - start > STORE_RECORD_MAX)
            continue;
        const struct slice bytes = slice_of(record, end - start);
        if (read_record(&store->core.image.io, may_wait, record, bytes.length, address + start) < 0)
            return OUTLINE_COLD;
        if (checksum_of(bytes, key.length) != slot->checksum) {
            result = OUTLINE_UNKNOWN;
        } else if (memcmp(record, key.data, key.length) == 0) {
            *value = slice_of(record + key.length, bytes.length - key.length);
            return 0;
        }
    }
    return result;
}
