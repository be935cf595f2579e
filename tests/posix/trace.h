/*
 * Random system calls in the current directory, each printed with its outcome. Only what two
 * filesystems must agree on is printed, so equal seeds must give equal text.
 */
#ifndef TESTS_POSIX_TRACE_H
#define TESTS_POSIX_TRACE_H

#include <stdbool.h>
#include <sys/stat.h>
#include <sys/types.h>

#include "tests/support/random.h"

#define COUNT(array) (sizeof(array) / sizeof *(array))
#define ONE_OF(trace, array) ((array)[rng_below(&(trace)->rng, COUNT(array))])

enum {
    TRACE_FILES = 6,
    TRACE_USER = 4001, /* the first of three users, and of three groups */
};

/* A shared mapping that stays while other calls are made. */
struct mapping {
    uint8_t *bytes; /* NULL if there is none */
    size_t size;
    int fd;
};

struct trace {
    struct rng rng;
    bool privileged;
    int files[TRACE_FILES]; /* -1 until opened */
    struct mapping mapping;
};

struct path {
    char text[1024];
};

struct call {
    uint32_t weight;
    void (*run)(struct trace *trace);
};

/* Each ends with a weight of 0. */
extern const struct call name_calls[], attribute_calls[], content_calls[], mapping_calls[];

bool one_in(struct trace *trace, uint64_t odds);
/* No path, and no symlink's target, is absolute or has "..", so none leads out of the tree. */
struct path any_path(struct trace *trace);
/* Most of the time, one that exists. */
struct path likely_path(struct trace *trace);
int any_file(struct trace *trace);
mode_t any_mode(struct trace *trace);

/* Prints the call with its result, or with errno if that is negative, and returns the result. */
__attribute__((format(printf, 2, 3))) int64_t outcome(int64_t result, const char *format, ...);
uint64_t digest(const void *bytes, int64_t length);
void show_path(const char *path);
void show_file(int fd);
void show_contents(int fd);
void show_xattrs(const char *path);
void show_listing(const char *path);
void show_tree(const char *path);

#endif
