#include "engine/store/outline.h"

#include "engine/group/page.h"

enum {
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

void outline_prefetch(const struct store *store, const struct page_get *get)
{
    memo_prefetch(&store->outlines, page_get_address(store, get), PREFETCH_BYTES);
}

/* The first slot from `slot` on that has the key's tag, or the count. */
static uint32_t next_candidate(const struct page_get *get, uint32_t slot)
{
    const uint16_t tag = tag_of(get->hash);
    while (slot < get->outline->count && get->outline->slots[slot].tag != tag)
        slot++;
    return slot;
}

/* Where the slot's key and value lie, if its key is as long as the get's. It may be empty. */
static struct extent extent_of(const struct store *store, const struct page_get *get, uint32_t slot)
{
    const struct outline *outline = get->outline;
    const uint32_t start = (slot > 0 ? outline->slots[slot - 1].last + 1U : outline->start) +
                           page_key_prefix(get->key.length);
    return (struct extent){page_get_address(store, get) + start,
                           outline->slots[slot].last + 1U - start};
}

void outline_aim(const struct store *store, struct page_get *get)
{
    get->outline = memo_find(&store->outlines, page_get_address(store, get));
    get->slot = get->outline != NULL ? next_candidate(get, 0) : 0;
    get->has_candidate = get->outline != NULL && get->slot < get->outline->count;
    if (!get->has_candidate)
        return;
    const struct extent extent = extent_of(store, get, get->slot);
    mapping_prefetch(&store->mapping, (size_t)extent.length, extent.offset);
}

static int read_record(struct store *store, bool may_wait, uint8_t *record, struct extent extent)
{
    struct io *io = &store->core.image.io;
    const size_t length = (size_t)extent.length;
    const int error = may_wait ? -EOPNOTSUPP : io_read_cached(io, record, length, extent.offset);
    if (error != -EOPNOTSUPP)
        return error;
    return mapping_copy(&store->mapping, record, length, extent.offset)
               ? 0
               : io_try_read(io, record, length, extent.offset);
}

int outline_get(struct store *store, const struct page_get *get, bool may_wait,
                uint8_t record[STORE_RECORD_MAX], struct slice *value)
{
    if (get->outline == NULL)
        return OUTLINE_UNKNOWN;
    const struct slice key = get->key;
    int result = -ENOENT;
    for (uint32_t i = get->slot; i < get->outline->count; i = next_candidate(get, i + 1)) {
        const struct extent extent = extent_of(store, get, i);
        if (extent.length < key.length || extent.length > STORE_RECORD_MAX)
            continue;
        if (read_record(store, may_wait, record, extent) < 0)
            return OUTLINE_COLD;
        const struct slice bytes = slice_of(record, (size_t)extent.length);
        if (checksum_of(bytes, key.length) != get->outline->slots[i].checksum) {
            result = OUTLINE_UNKNOWN;
        } else if (memcmp(record, key.data, key.length) == 0) {
            *value = slice_of(record + key.length, bytes.length - key.length);
            return 0;
        }
    }
    return result;
}
