#include "engine/base/bytes.h"

#include <errno.h>
#include <stdlib.h>

struct slice reader_bytes(struct reader *reader, uint64_t length)
{
    if (reader->failed || length > reader->rest.length) {
        reader->failed = true;
        return slice_empty();
    }
    if (length == 0)
        return slice_empty();
    const struct slice bytes = slice_of(reader->rest.data, (size_t)length);
    reader->rest.data += length;
    reader->rest.length -= (size_t)length;
    return bytes;
}

uint8_t reader_u8(struct reader *reader)
{
    const struct slice bytes = reader_bytes(reader, 1);
    return bytes.length > 0 ? bytes.data[0] : 0;
}

uint32_t reader_u32(struct reader *reader)
{
    const struct slice bytes = reader_bytes(reader, sizeof(le32));
    return bytes.length > 0 ? le32_get(bytes.data) : 0;
}

uint64_t reader_u64(struct reader *reader)
{
    const struct slice bytes = reader_bytes(reader, sizeof(le64));
    return bytes.length > 0 ? le64_get(bytes.data) : 0;
}

uint64_t reader_varint(struct reader *reader)
{
    uint64_t value = 0;
    for (uint32_t shift = 0; shift < 64; shift += 7) {
        const uint8_t byte = reader_u8(reader);
        if (shift == 63 && byte > 1)
            break;
        value |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80)
            return reader->failed ? 0 : value;
    }
    reader->failed = true;
    return 0;
}

uint64_t reader_varint_max(struct reader *reader, uint64_t limit)
{
    const uint64_t value = reader_varint(reader);
    if (value <= limit)
        return value;
    reader->failed = true;
    return 0;
}

struct slice reader_string(struct reader *reader)
{
    return reader_bytes(reader, reader_varint(reader));
}

int array_reserve(void *array, size_t *capacity, size_t count, size_t element_size)
{
    void *elements;
    memcpy(&elements, array, sizeof elements);
    if (elements != NULL && count <= *capacity)
        return 0;
    const size_t wanted = (size_t)max_u64(max_u64(count, 16), *capacity * 2);
    if (wanted > SIZE_MAX / element_size)
        return -ENOMEM;
    elements = realloc(elements, wanted * element_size);
    if (elements == NULL)
        return -ENOMEM;
    memcpy(array, &elements, sizeof elements);
    *capacity = wanted;
    return 0;
}

void *writer_extend(struct writer *writer, size_t length)
{
    if (writer->failed)
        return NULL;
    if (writer->fixed)
        writer->failed = length > writer->capacity - writer->length;
    else
        writer->failed =
            length > SIZE_MAX - writer->length ||
            array_reserve(&writer->data, &writer->capacity, writer->length + length, 1) < 0;
    if (writer->failed)
        return NULL;
    writer->length += length;
    return writer->data + writer->length - length;
}

void writer_bytes(struct writer *writer, struct slice bytes)
{
    void *added = writer_extend(writer, bytes.length);
    if (added != NULL)
        slice_copy(added, bytes);
}

void writer_u8(struct writer *writer, uint8_t value)
{
    writer_bytes(writer, slice_of(&value, 1));
}

void writer_u32(struct writer *writer, uint32_t value)
{
    le32 field;
    le32_set(&field, value);
    writer_bytes(writer, slice_of(&field, sizeof field));
}

void writer_varint(struct writer *writer, uint64_t value)
{
    uint8_t bytes[VARINT_MAX];
    size_t length = 0;
    for (; value >= 0x80; value >>= 7)
        bytes[length++] = (uint8_t)(value | 0x80);
    bytes[length++] = (uint8_t)value;
    writer_bytes(writer, slice_of(bytes, length));
}

void writer_string(struct writer *writer, struct slice bytes)
{
    writer_varint(writer, bytes.length);
    writer_bytes(writer, bytes);
}

void writer_release(struct writer *writer)
{
    if (!writer->fixed)
        free(writer->data);
    *writer = (struct writer){0};
}
