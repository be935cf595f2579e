/* A volume on a memory device, and calls on it that assert success. */
#ifndef TESTS_SUPPORT_VOLUME_FIXTURE_H
#define TESTS_SUPPORT_VOLUME_FIXTURE_H

#include <errno.h>
#include <sys/stat.h>

#include "fs/check/check.h"
#include "tests/support/memory_device.h"
#include "tests/support/random.h"
#include "tests/support/runner.h"

#define NAME(text) slice_of_string(text)

/* Set `format` and `options`, or leave them zero, then call fixture_start(). */
struct fixture {
    struct volume_format format;
    struct volume_options options;
    struct memory_device *memory;
    struct volume *volume;
};

extern const struct volume_caller fixture_caller;

/* Pages, groups and buffers so small that every path of the store runs. */
struct fixture fixture_tiny(void);
void fixture_start(struct fixture *fixture);
void fixture_open(struct fixture *fixture);
void fixture_close(struct fixture *fixture);
void fixture_reopen(struct fixture *fixture);
/* Asserts that a closed or abandoned image is clean. */
struct check_summary fixture_check(struct fixture *fixture);
/* Closes, checks and frees. */
struct check_summary fixture_finish(struct fixture *fixture);
struct volume_stats fixture_stats(const struct fixture *fixture);

/* These two return a referenced inode. */
uint64_t must_make(struct volume *volume, uint64_t parent, const char *name, uint32_t mode);
uint64_t must_find(struct volume *volume, uint64_t parent, const char *name);
struct volume_attr must_stat(struct volume *volume, uint64_t ino);
void must_write(struct volume *volume, uint64_t ino, uint64_t offset, const void *bytes,
                size_t length);
void must_truncate(struct volume *volume, uint64_t ino, uint64_t size);
void must_contain(struct volume *volume, uint64_t ino, uint64_t offset, const void *bytes,
                  size_t length);
/* The caller frees them. */
uint8_t *random_bytes(struct rng *rng, size_t length);

struct number_name {
    char text[16];
};

struct number_name number_name(uint32_t number);

#endif
