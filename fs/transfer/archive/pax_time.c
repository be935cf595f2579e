#include "fs/transfer/archive/pax_time.h"

#include "fs/transfer/archive/tar_header.h"
#include "fs/transfer/common.h"

static bool take_byte(struct reader *text, char byte)
{
    return reader_more(text) && text->rest.data[0] == (uint8_t)byte && reader_u8(text) != 0;
}

static bool is_at_digit(const struct reader *text, uint32_t base)
{
    return reader_more(text) && (uint32_t)(text->rest.data[0] - '0') < base;
}

static uint64_t take_number(struct reader *text, uint32_t base)
{
    uint64_t number = 0;
    while (take_byte(text, ' '))
        continue;
    while (is_at_digit(text, base)) {
        text->failed = number > (uint64_t)INT64_MAX / base;
        number = number * base + reader_u8(text) - '0';
    }
    return number;
}

static void read_time(struct reader value, struct volume_time *time)
{
    if (!take_byte(&value, '-'))
        return;
    const uint64_t seconds = take_number(&value, 10);
    uint32_t nanoseconds = 0;
    if (seconds > INT64_MAX || !take_byte(&value, '.'))
        return;
    for (uint32_t unit = VOLUME_NANOSECONDS / 10; is_at_digit(&value, 10); unit /= 10)
        nanoseconds += unit * (uint32_t)(reader_u8(&value) - '0');
    if (nanoseconds > 0)
        *time = (struct volume_time){-(int64_t)seconds - 1, VOLUME_NANOSECONDS - nanoseconds};
}

/* A record is "LENGTH KEY=VALUE\n", and the last one of a key counts. */
static struct slice find_value(struct reader records, const char *key)
{
    struct slice value = slice_empty();
    while (reader_more(&records)) {
        struct reader ahead = records;
        const uint64_t length = take_number(&ahead, 10);
        struct reader record = reader_of(reader_bytes(&records, length));
        if (take_number(&record, 10) == 0)
            break;
        if (take_byte(&record, ' ') && slice_is(reader_bytes(&record, strlen(key)), key) &&
            take_byte(&record, '='))
            value = record.rest;
    }
    return value;
}

/* Takes a header off `blocks`, or returns NULL. One that precedes the entry's own has `data`. */
static const struct tar_header *take_header(struct reader *blocks, struct slice *data, bool *own)
{
    /* Also Solaris's pax records and ACLs, global records, and GNU's long names and labels. */
    static const char preludes[] = {TAR_PAX_TYPE, 'X', 'A', 'g', 'K', 'L', 'V'};
    static const struct tar_header zeros;
    const struct tar_header *header = (const void *)reader_bytes(blocks, TAR_BLOCK).data;
    /* Between joined archives lie blocks of zeros. */
    while (!blocks->failed && memcmp(header, &zeros, TAR_BLOCK) == 0)
        header = (const void *)reader_bytes(blocks, TAR_BLOCK).data;
    if (blocks->failed)
        return NULL;
    *own = memchr(preludes, header->type, sizeof preludes) == NULL;
    struct reader field = reader_of(slice_of(header->size, sizeof header->size));
    *data = reader_bytes(blocks, *own ? 0 : round_up(take_number(&field, 8), TAR_BLOCK));
    return blocks->failed ? NULL : header;
}

void pax_time_correct(struct slice headers, const char *key, struct volume_time *time)
{
    struct reader blocks = reader_of(headers);
    const struct tar_header *header;
    struct slice data;
    bool own = false;
    while (!own && (header = take_header(&blocks, &data, &own)) != NULL) {
        if (header->type == TAR_PAX_TYPE || header->type == 'X')
            read_time(reader_of(find_value(reader_of(data), key)), time);
    }
}

uint32_t pax_header_mode(struct slice headers)
{
    struct reader blocks = reader_of(headers);
    const struct tar_header *header;
    struct slice data;
    bool own;
    while ((header = take_header(&blocks, &data, &own)) != NULL) {
        struct reader field = reader_of(slice_of(header->mode, sizeof header->mode));
        if (own)
            return (uint32_t)take_number(&field, 8);
    }
    return 0;
}
