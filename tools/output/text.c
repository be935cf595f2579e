#include "tools/output/text.h"

#include <inttypes.h>

/* The length of the printable UTF-8 character that starts the bytes, or 0 if none does. */
static size_t printable_length(const uint8_t *bytes, size_t available)
{
    /* Anything lower is a control character or an overlong form. */
    static const uint32_t lowest[] = {[2] = 0xa0, [3] = 0x800, [4] = 0x10000};
    const uint8_t first = bytes[0];
    if (first < 0xc0 || first > 0xf4)
        return first >= ' ' && first <= '~';
    const size_t length = first < 0xe0 ? 2 : first < 0xf0 ? 3 : 4;
    if (length > available)
        return 0;
    uint32_t code = first & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((bytes[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (bytes[i] & 0x3fU);
    }
    const bool surrogate = code >= 0xd800 && code <= 0xdfff;
    return code >= lowest[length] && code <= 0x10ffff && !surrogate ? length : 0;
}

void text_escape(FILE *out, struct slice bytes, bool json)
{
    const char *backslash = json ? "\\\\" : "\\";
    for (size_t at = 0; at < bytes.length;) {
        const uint8_t *next = bytes.data + at;
        const size_t length = printable_length(next, bytes.length - at);
        if (length == 0)
            fprintf(out, "%sx%02x", backslash, *next);
        else if (*next == '\\')
            fprintf(out, "%s%s", backslash, backslash);
        else if (*next == '"' && json)
            fputs("\\\"", out);
        else
            fwrite(next, 1, length, out);
        at += length > 0 ? length : 1;
    }
}

struct size_text text_of_size(uint64_t bytes)
{
    struct size_text size;
    int unit = 0;
    while (bytes >> 10 * unit >= 1024)
        unit++;
    if (unit == 0)
        snprintf(size.text, sizeof size.text, "%" PRIu64 " B", bytes);
    else
        snprintf(size.text, sizeof size.text, "%.1f %ciB",
                 (double)bytes / (double)(UINT64_C(1) << 10 * unit), " KMGTPE"[unit]);
    return size;
}

struct size_text text_of_short_size(uint64_t bytes)
{
    struct size_text size;
    uint32_t shift = 0;
    while (shift < 60 && bytes > UINT64_C(1023) << shift)
        shift += 10;
    const uint64_t mask = (UINT64_C(1) << shift) - 1;
    const uint64_t whole = bytes >> shift;
    const uint64_t tenths = 10 * whole + ((10 * (bytes & mask) + mask) >> shift);
    const char unit = " KMGTPE"[shift / 10];
    if (shift == 0)
        snprintf(size.text, sizeof size.text, "%" PRIu64, bytes);
    else if (tenths < 100)
        snprintf(size.text, sizeof size.text, "%" PRIu64 ".%" PRIu64 "%c", tenths / 10, tenths % 10,
                 unit);
    else
        snprintf(size.text, sizeof size.text, "%" PRIu64 "%c", (tenths + 9) / 10, unit);
    return size;
}
