#include "tools/output/message.h"

#include <limits.h>
#include <stdarg.h>
#include <time.h>
#include <unistd.h>

#include "engine/device/name.h"
#include "tools/output/text.h"

enum {
    PROGRESS_FIRST_MILLISECONDS = 1000,
    PROGRESS_STEP_MILLISECONDS = 200,
};

void complain(const char *object, const char *format, ...)
{
    char line[2 * PATH_MAX];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);

    flockfile(stderr);
    fputs(PROGRAM ": ", stderr);
    if (object != NULL) {
        const struct device_label label = device_label_of(object);
        const bool is_path = device_kind_of(object) == DEVICE_LOCAL; /* and may be longer */
        text_escape(stderr, slice_of_string(is_path ? object : label.text), false);
        fputs(": ", stderr);
    }
    text_escape(stderr, slice_of_string(line), false);
    fputc('\n', stderr);
    funlockfile(stderr);
}

uint64_t now_milliseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

struct progress progress_start(void)
{
    return (struct progress){.enabled = isatty(STDERR_FILENO) != 0,
                             .due = now_milliseconds() + PROGRESS_FIRST_MILLISECONDS};
}

bool progress_due(const struct progress *progress)
{
    return progress->enabled && now_milliseconds() >= progress->due;
}

void progress_show(struct progress *progress, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    fputc('\r', stderr);
    vfprintf(stderr, format, arguments);
    fputs("\033[K", stderr);
    fflush(stderr);
    va_end(arguments);
    progress->visible = true;
    progress->due = now_milliseconds() + PROGRESS_STEP_MILLISECONDS;
}

void progress_clear(struct progress *progress)
{
    if (progress->visible) {
        fputs("\r\033[K", stderr);
        fflush(stderr);
    }
    progress->visible = false;
}
