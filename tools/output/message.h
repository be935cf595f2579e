/* What goes to standard error: complaints, and progress on a terminal. */
#ifndef TOOLS_OUTPUT_MESSAGE_H
#define TOOLS_OUTPUT_MESSAGE_H

#include <stdbool.h>
#include <stdint.h>

#ifndef PROGRAM
#define PROGRAM "phfs"
#endif

/* Prints "phfs: OBJECT: cause; remedy" as one line, whatever its bytes. `object` may be NULL. */
void complain(const char *object, const char *format, ...) __attribute__((format(printf, 2, 3)));

uint64_t now_milliseconds(void);

/* A line that rewrites itself. It appears only on a terminal, and only after a second. */
struct progress {
    bool enabled;
    bool visible;
    uint64_t due;
};

struct progress progress_start(void);
/* Whether it is time to call progress_show(). It is cheap enough to ask for every file. */
bool progress_due(const struct progress *progress);
void progress_show(struct progress *progress, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
/* Call before any other output. */
void progress_clear(struct progress *progress);

#endif
