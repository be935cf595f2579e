/* A view of bytes that someone else owns. */
#ifndef ENGINE_BASE_SLICE_H
#define ENGINE_BASE_SLICE_H

#include <endian.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

struct slice {
    const uint8_t *data;
    size_t length;
};

static inline struct slice slice_of(const void *data, size_t length)
{
    return (struct slice){data, length};
}

static inline struct slice slice_of_string(const char *text)
{
    return slice_of(text, strlen(text));
}

static inline struct slice slice_empty(void)
{
    return slice_of("", 0);
}

/* The first 8 bytes as a number, padded with zeros. Where two differ, they order as the slices. */
static inline uint64_t slice_word(struct slice bytes)
{
    uint64_t word = 0;
    if (bytes.length >= sizeof word)
        memcpy(&word, bytes.data, sizeof word);
    else if (bytes.length > 0)
        memcpy(&word, bytes.data, bytes.length);
    return be64toh(word);
}

/* Orders bytewise; a prefix sorts before its extensions. */
static inline int slice_compare(struct slice a, struct slice b)
{
    const size_t common = a.length < b.length ? a.length : b.length;
    if (common >= sizeof(uint64_t) && slice_word(a) != slice_word(b))
        return slice_word(a) < slice_word(b) ? -1 : 1;
    const int order = common > 0 ? memcmp(a.data, b.data, common) : 0;
    return order != 0 ? order : (a.length > b.length) - (a.length < b.length);
}

static inline bool slice_equal(struct slice a, struct slice b)
{
    return a.length == b.length && slice_compare(a, b) == 0;
}

/* How many bytes the two have in common at the front. */
static inline size_t slice_common(struct slice a, struct slice b)
{
    size_t common = 0;
    while (common < a.length && common < b.length && a.data[common] == b.data[common])
        common++;
    return common;
}

/* Whether `key` lies below an exclusive upper limit. The empty limit stands for infinity. */
static inline bool slice_below(struct slice key, struct slice limit)
{
    return limit.length == 0 || slice_compare(key, limit) < 0;
}

/* Copies the bytes to `out` and returns a view of the copy. */
static inline struct slice slice_copy(void *out, struct slice from)
{
    if (from.length > 0)
        memmove(out, from.data, from.length);
    return slice_of(out, from.length);
}

#endif
