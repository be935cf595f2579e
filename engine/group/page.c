#include "engine/group/page.h"

/* The three arrays that follow the fences. */
struct body {
    const uint8_t *fingerprints;
    const uint8_t *ends;
    const uint8_t *records;
    uint32_t count;
};

static const struct disk_page *head_of(const uint8_t *page)
{
    return (const struct disk_page *)page;
}

static size_t body_offset(const uint8_t *page)
{
    const struct disk_page *head = head_of(page);
    return sizeof *head + le16_get(&head->low_length) + le16_get(&head->high_length);
}

uint32_t page_count(const uint8_t *page)
{
    return le16_get(&head_of(page)->records);
}

static struct body body_of(const uint8_t *page)
{
    const uint8_t *start = page + body_offset(page);
    const size_t count = page_count(page);
    return (struct body){start, start + count, start + 3 * count, (uint32_t)count};
}

static size_t start_of(const struct body *body, size_t slot)
{
    return slot > 0 ? le16_get(body->ends + 2 * (slot - 1)) : 0;
}

/* A key's length is a varint of one or two bytes. */
static struct slice key_at(const uint8_t *record)
{
    if (record[0] < 0x80)
        return slice_of(record + 1, record[0]);
    return slice_of(record + 2, (record[0] & 0x7fU) | (size_t)record[1] << 7);
}

static struct page_record record_at(const struct body *body, uint32_t slot)
{
    const struct slice key = key_at(body->records + start_of(body, slot));
    const uint8_t *value = key.data + key.length;
    const uint8_t *end = body->records + start_of(body, slot + 1);
    return (struct page_record){key, slice_of(value, (size_t)(end - value)),
                                body->fingerprints[slot]};
}

static uint64_t checksum_of(const struct image *image, const uint8_t *page, uint64_t address)
{
    return hasher_checksum(&image->hasher, DOMAIN_PAGE, address, 0,
                           slice_of(page + sizeof(le64), image->page_size - sizeof(le64)));
}

bool page_is_well_formed(const struct image *image, const uint8_t *page, uint64_t address)
{
    const struct disk_page *head = head_of(page);
    const size_t first = body_offset(page) + 3 * (size_t)page_count(page);
    if (le64_get(&head->checksum) != checksum_of(image, page, address) ||
        le16_get(&head->low_length) > image->key_max ||
        le16_get(&head->high_length) > image->key_max || first > image->page_size ||
        head->index >= head->pages || head->pages > image_group_max(image))
        return false;

    const struct body body = body_of(page);
    for (size_t slot = 0, start = 0; slot < body.count; slot++) {
        const size_t end = start_of(&body, slot + 1);
        if (end < start + 2 || end > image->page_size - first)
            return false;
        const struct slice key = key_at(body.records + start);
        const size_t prefix = (size_t)(key.data - body.records) - start;
        const size_t length = end - start - prefix;
        if (key.length == 0 || key.length > length || key.length > image->key_max ||
            length > image->record_max || (prefix == 2) != (key.length >= 0x80))
            return false;
        start = end;
    }
    return true;
}

struct page_identity page_identity(const uint8_t *page)
{
    const struct disk_page *head = head_of(page);
    const struct slice low = slice_of(head + 1, le16_get(&head->low_length));
    return (struct page_identity){
        .birth = le64_get(&head->birth),
        .revision = le64_get(&head->revision),
        .low = low,
        .high = slice_of(low.data + low.length, le16_get(&head->high_length)),
        .index = head->index,
        .pages = head->pages,
        .function = head->function,
    };
}

uint32_t page_bytes(const uint8_t *page)
{
    const struct body body = body_of(page);
    return 3 * body.count + (uint32_t)start_of(&body, body.count);
}

struct page_record page_record(const uint8_t *page, uint32_t slot)
{
    ASSERT(slot < page_count(page));
    const struct body body = body_of(page);
    return record_at(&body, slot);
}

bool page_find(const uint8_t *page, struct slice key, uint8_t fingerprint, struct slice *value)
{
    const struct body body = body_of(page);
    for (const uint8_t *at = body.fingerprints;
         (at = memchr(at, fingerprint, (size_t)(body.ends - at))) != NULL; at++) {
        const struct page_record record = record_at(&body, (uint32_t)(at - body.fingerprints));
        if (slice_equal(record.key, key)) {
            *value = record.value;
            return true;
        }
    }
    return false;
}

uint32_t page_seek(const uint8_t *page, struct slice key)
{
    const struct body body = body_of(page);
    uint32_t low = 0;
    for (uint32_t high = body.count; low < high;) {
        const uint32_t middle = (low + high) / 2;
        if (slice_compare(key_at(body.records + start_of(&body, middle)), key) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

struct page_builder page_begin(uint8_t *page, const struct page_identity *identity, uint32_t count)
{
    ASSERT(identity->index < identity->pages && identity->pages <= FORMAT_GROUP_MAX);
    ASSERT(count <= UINT16_MAX);
    struct disk_page *head = (struct disk_page *)page;
    *head = (struct disk_page){
        .magic = FORMAT_PAGE_MAGIC,
        .index = (uint8_t)identity->index,
        .pages = (uint8_t)identity->pages,
        .function = (uint8_t)identity->function,
    };
    le64_set(&head->birth, identity->birth);
    le64_set(&head->revision, identity->revision);
    le16_set(&head->records, (uint16_t)count);
    le16_set(&head->low_length, (uint16_t)identity->low.length);
    le16_set(&head->high_length, (uint16_t)identity->high.length);
    uint8_t *at = page + sizeof *head;
    at += slice_copy(at, identity->low).length;
    at += slice_copy(at, identity->high).length;
    return (struct page_builder){page, at, at + count, at + 3 * (size_t)count, 0};
}

void page_add(struct page_builder *builder, const struct page_record *record)
{
    ASSERT(record->key.length > 0);
    ASSERT(builder->ends < builder->records);
    uint8_t *at = builder->records + builder->used;
    if (record->key.length >= 0x80) {
        *at++ = (uint8_t)(record->key.length | 0x80);
        *at++ = (uint8_t)(record->key.length >> 7);
    } else {
        *at++ = (uint8_t)record->key.length;
    }
    at += slice_copy(at, record->key).length;
    at += slice_copy(at, record->value).length;
    builder->used = (size_t)(at - builder->records);
    *builder->fingerprints++ = record->fingerprint;
    le16_set(builder->ends, (uint16_t)builder->used);
    builder->ends += sizeof(le16);
}

void page_seal(const struct image *image, uint8_t *page, uint64_t address)
{
    le64_set(page, checksum_of(image, page, address));
}

void page_finish(const struct image *image, const struct page_builder *builder, uint64_t address)
{
    uint8_t *end = builder->records + builder->used;
    ASSERT(builder->ends == builder->records);
    ASSERT(end <= builder->page + image->page_size);
    memset(end, 0, (size_t)(builder->page + image->page_size - end));
    page_seal(image, builder->page, address);
}
