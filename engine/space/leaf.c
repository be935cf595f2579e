/*
 * Each run is two varints: its distance from the end of the run before, and its length. The lowest
 * bit of each says whether it counts bytes or, as nearly always, units.
 */
#include "engine/space/leaf.h"

static uint8_t *put_number(uint8_t *at, uint64_t bytes)
{
    ASSERT(bytes <= UINT64_MAX / 2);
    uint64_t code = bytes % FORMAT_UNIT == 0 ? bytes / FORMAT_UNIT * 2 : bytes * 2 + 1;
    for (; code >= 0x80; code >>= 7)
        *at++ = (uint8_t)(code | 0x80);
    *at++ = (uint8_t)code;
    return at;
}

/* The bytes are this file's own, so they need none of a `struct reader`'s checks. */
static inline uint64_t get_number(const uint8_t **at)
{
    uint64_t code = 0;
    uint32_t shift = 0;
    for (; **at >= 0x80; shift += 7)
        code |= (uint64_t)(*(*at)++ & 0x7f) << shift;
    code |= (uint64_t) * (*at)++ << shift;
    return code % 2 == 0 ? code / 2 * FORMAT_UNIT : code / 2;
}

static inline struct extent get_run(const uint8_t **at, struct extent previous)
{
    const uint64_t offset = previous.offset + previous.length + get_number(at);
    return (struct extent){offset, get_number(at)};
}

size_t leaf_pack(struct leaf *leaf, const struct extent *runs, size_t count)
{
    ASSERT(count > 0);
    uint8_t bytes[LEAF_BYTES + 2 * VARINT_MAX];
    uint8_t *at = bytes;
    uint64_t end = runs[0].offset;
    uint64_t longest = 0;
    size_t packed = 0;
    for (; packed < count; packed++) {
        const struct extent run = runs[packed];
        uint8_t *next = put_number(put_number(at, run.offset - end), run.length);
        if (next - bytes > LEAF_BYTES)
            break;
        at = next;
        end = run.offset + run.length;
        longest = max_u64(longest, run.length);
    }
    leaf->start = runs[0].offset;
    leaf->end = end;
    leaf->longest = longest;
    leaf->used = (uint32_t)(at - bytes);
    memcpy(leaf->bytes, bytes, leaf->used);
    return packed;
}

size_t leaf_unpack(const struct leaf *leaf, struct extent *runs)
{
    struct extent run = {leaf->start, 0};
    size_t count = 0;
    for (const uint8_t *at = leaf->bytes; at < leaf->bytes + leaf->used;)
        runs[count++] = run = get_run(&at, run);
    return count;
}

struct extent leaf_find(const struct leaf *leaf, uint64_t offset, uint64_t length)
{
    struct extent run = {leaf->start, 0};
    const uint8_t *at = leaf->bytes;
    do {
        ASSERT(at < leaf->bytes + leaf->used);
        run = get_run(&at, run);
    } while (run.length < length || run.offset + run.length <= offset);
    return run;
}
