/* What the library's tests need: a file for an image, and a process that dies. */
#ifndef TESTS_LIBRARY_SCRATCH_H
#define TESTS_LIBRARY_SCRATCH_H

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/support/runner.h"

#define ck_fails(call, error) ck_assert_int_eq((call), -(error))

struct scratch {
    char path[32];
};

/* An empty file without a name, which goes with the process. */
static inline struct scratch scratch_file(void)
{
    struct scratch scratch;
    FILE *file = tmpfile();
    ck_assert_ptr_nonnull(file);
    snprintf(scratch.path, sizeof scratch.path, "/proc/self/fd/%d", dup(fileno(file)));
    ck_ok(fclose(file));
    return scratch;
}

/* Runs `work` in a process that then ends without closing anything. */
static inline void die_after(int (*work)(const char *image), const char *image)
{
    int status = -1;
    const pid_t child = fork();
    if (child == 0)
        _exit(work(image) != 0);
    ck_assert(waitpid(child, &status, 0) == child && status == 0);
}

#endif
