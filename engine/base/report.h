/* How the library says why something failed: one line for a person, beside the errno. */
#ifndef ENGINE_BASE_REPORT_H
#define ENGINE_BASE_REPORT_H

struct reporter {
    /* Gets one line without a newline or the image's name, from any thread. May be NULL. */
    void (*emit)(void *context, const char *line);
    void *context;
};

void report(const struct reporter *reporter, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* The description of a negative errno value. Safe in any thread. */
const char *error_text(int error);

/* Cleanup keeps the first error. */
static inline int first_error(int earlier, int later)
{
    return earlier < 0 ? earlier : later;
}

#endif
