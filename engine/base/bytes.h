/* Little-endian fields, varints, and bounded cursors for decoding and encoding. */
#ifndef ENGINE_BASE_BYTES_H
#define ENGINE_BASE_BYTES_H

#include <endian.h>

#include "engine/base/slice.h"

/* On-disk integers. They are byte arrays, so structs of them have no padding or alignment. */
typedef struct {
    uint8_t bytes[2];
} le16;
typedef struct {
    uint8_t bytes[4];
} le32;
typedef struct {
    uint8_t bytes[8];
} le64;

static inline uint16_t le16_get(const void *field)
{
    uint16_t value;
    memcpy(&value, field, sizeof value);
    return le16toh(value);
}

static inline uint32_t le32_get(const void *field)
{
    uint32_t value;
    memcpy(&value, field, sizeof value);
    return le32toh(value);
}

static inline uint64_t le64_get(const void *field)
{
    uint64_t value;
    memcpy(&value, field, sizeof value);
    return le64toh(value);
}

static inline void le16_set(void *field, uint16_t value)
{
    value = htole16(value);
    memcpy(field, &value, sizeof value);
}

static inline void le32_set(void *field, uint32_t value)
{
    value = htole32(value);
    memcpy(field, &value, sizeof value);
}

static inline void le64_set(void *field, uint64_t value)
{
    value = htole64(value);
    memcpy(field, &value, sizeof value);
}

static inline uint64_t min_u64(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static inline uint64_t max_u64(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

static inline uint64_t divide_up(uint64_t value, uint64_t divisor)
{
    return value / divisor + (value % divisor != 0);
}

static inline uint64_t round_up(uint64_t value, uint64_t multiple)
{
    return divide_up(value, multiple) * multiple;
}

enum {
    VARINT_MAX = 10
};

/* Reads untrusted bytes. Reading past the end yields zeros and sets `failed` for good. */
struct reader {
    struct slice rest;
    bool failed;
};

static inline struct reader reader_of(struct slice bytes)
{
    return (struct reader){.rest = bytes};
}

static inline bool reader_more(const struct reader *reader)
{
    return !reader->failed && reader->rest.length > 0;
}

uint8_t reader_u8(struct reader *reader);
uint32_t reader_u32(struct reader *reader);
uint64_t reader_u64(struct reader *reader);
/* Unsigned LEB128. */
uint64_t reader_varint(struct reader *reader);
/* A varint that fails the reader, and yields 0, if it is above `limit`. */
uint64_t reader_varint_max(struct reader *reader, uint64_t limit);
struct slice reader_bytes(struct reader *reader, uint64_t length);
/* A varint length, then that many bytes. */
struct slice reader_string(struct reader *reader);

/*
 * Appends bytes. A zeroed writer grows on the heap and needs writer_release(); writer_fixed()
 * makes one over the caller's memory. Running out of room or memory sets `failed` for good.
 */
struct writer {
    uint8_t *data;
    size_t length;
    size_t capacity;
    bool fixed;
    bool failed;
};

static inline struct writer writer_fixed(void *memory, size_t capacity)
{
    return (struct writer){.data = memory, .capacity = capacity, .fixed = true};
}

static inline struct slice writer_slice(const struct writer *writer)
{
    return slice_of(writer->data, writer->length);
}

/* Appends `length` unset bytes and returns them, or NULL on failure. */
void *writer_extend(struct writer *writer, size_t length);
void writer_u8(struct writer *writer, uint8_t value);
void writer_u32(struct writer *writer, uint32_t value);
void writer_varint(struct writer *writer, uint64_t value);
void writer_bytes(struct writer *writer, struct slice bytes);
void writer_string(struct writer *writer, struct slice bytes);
/* Frees a growing writer's memory and leaves it empty and usable. */
void writer_release(struct writer *writer);

/*
 * Makes room for `count` elements in a growing array. `array` is the address of its pointer.
 * Returns 0 or -ENOMEM, with the array unchanged.
 */
int array_reserve(void *array, size_t *capacity, size_t count, size_t element_size);

#endif
