/* The keys that experiments run on: the lines of a file, or the names in a directory. */
#ifndef TOOLS_LAB_APPARATUS_KEYS_H
#define TOOLS_LAB_APPARATUS_KEYS_H

#include "engine/base/report.h"
#include "tools/lab/apparatus/random.h"

/* The keys are distinct, and never empty. */
struct keys {
    struct slice *items;
    uint32_t count;
    size_t capacity;
    struct writer text;
};

/*
 * Reads the keys and sorts them; "-" is standard input. Lines end in LF, CRLF or CR, and lose the
 * blanks around them. Text is taken as bytes, unless a byte-order mark says UTF-16 or UTF-32: then
 * it becomes UTF-8. A failure is reported in one line. Release the keys either way.
 */
int keys_read(struct keys *out, const char *path, const struct reporter *reporter);
void keys_shuffle(struct keys *keys, struct random_source *random);
void keys_release(struct keys *keys);

#endif
