/* Names and sizes as people and programs read them. */
#ifndef TOOLS_OUTPUT_TEXT_H
#define TOOLS_OUTPUT_TEXT_H

#include <stdio.h>

#include "engine/base/slice.h"

/*
 * Writes any bytes as one line of printable UTF-8. A backslash is doubled, and a control character
 * or a byte that is not UTF-8 becomes \xNN, so `printf %b` gives the bytes back. With `json`, that
 * text is escaped once more, for the inside of a JSON string.
 */
void text_escape(FILE *out, struct slice bytes, bool json);

struct size_text {
    char text[24];
};

/* "512 B", "1.5 GiB". */
struct size_text text_of_size(uint64_t bytes);
/* As `ls -h` has it, rounded up: "512", "1.5K", "12M". */
struct size_text text_of_short_size(uint64_t bytes);

#endif
