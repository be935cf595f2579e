#include "tests/support/volume_fixture.h"

#include <stdio.h>
#include <stdlib.h>

const struct volume_caller fixture_caller = {.uid = 1000, .gid = 1000, .umask = 022};

static void print_line(void *context, const char *line)
{
    (void)context;
    printf("volume: %s\n", line);
}

static void print_finding(void *context, const struct check_finding *finding)
{
    (void)context;
    printf("check: %s: %.*s: %s\n", check_describe(finding->problem)->name,
           (int)finding->path.length, (const char *)finding->path.data, finding->detail);
    (void)fflush(stdout);
}

struct fixture fixture_tiny(void)
{
    return (struct fixture){
        .format.store = {.page_size = 4096, .group_pages = 2},
        .options.store = {.foreground = true, .cache_bytes = 32 << 10, .pending_bytes = 16 << 10}};
}

void fixture_start(struct fixture *fixture)
{
    fixture->format.store.seed = 1;
    fixture->format.root_mode = 0755;
    fixture->options.store.reporter.emit = print_line;
    fixture->memory = memory_device_create();
    ck_ok(volume_create(&fixture->memory->device, &fixture->format, &fixture->options,
                        &fixture->volume));
    fixture_reopen(fixture);
}

void fixture_open(struct fixture *fixture)
{
    ck_ok(volume_open(&fixture->memory->device, &fixture->options, &fixture->volume));
}

void fixture_close(struct fixture *fixture)
{
    ck_ok(volume_close(fixture->volume));
    fixture->volume = NULL;
}

void fixture_reopen(struct fixture *fixture)
{
    fixture_close(fixture);
    fixture_open(fixture);
}

struct check_summary fixture_check(struct fixture *fixture)
{
    const struct check_options options = {.store = fixture->options.store, .found = print_finding};
    struct check_summary summary;
    ck_ok(check_volume(&fixture->memory->device, &options, &summary));
    ck_assert_uint_eq(summary.problems, 0);
    return summary;
}

struct check_summary fixture_finish(struct fixture *fixture)
{
    fixture_close(fixture);
    const struct check_summary summary = fixture_check(fixture);
    ck_assert_uint_eq(summary.orphans, 0);
    ck_ok(device_close(&fixture->memory->device));
    return summary;
}

struct volume_stats fixture_stats(const struct fixture *fixture)
{
    struct volume_stats stats;
    volume_stats(fixture->volume, &stats);
    return stats;
}

uint64_t must_make(struct volume *volume, uint64_t parent, const char *name, uint32_t mode)
{
    struct volume_attr attr;
    ck_ok(volume_make(volume, &fixture_caller, parent, NAME(name),
                      &(struct volume_new){.mode = mode}, &attr));
    return attr.ino;
}

uint64_t must_find(struct volume *volume, uint64_t parent, const char *name)
{
    struct volume_attr attr;
    ck_ok(volume_lookup(volume, parent, NAME(name), &attr));
    return attr.ino;
}

struct volume_attr must_stat(struct volume *volume, uint64_t ino)
{
    struct volume_attr attr;
    ck_ok(volume_getattr(volume, ino, &attr));
    return attr;
}

void must_write(struct volume *volume, uint64_t ino, uint64_t offset, const void *bytes,
                size_t length)
{
    size_t done;
    ck_ok(volume_write(volume, ino, offset, slice_of(bytes, length), &done));
    ck_assert_uint_eq(done, length);
}

void must_truncate(struct volume *volume, uint64_t ino, uint64_t size)
{
    struct volume_attr attr = {.size = size};
    ck_ok(volume_setattr(volume, ino, VOLUME_SET_SIZE, &attr, &attr));
    ck_assert_uint_eq(attr.size, size);
}

void must_contain(struct volume *volume, uint64_t ino, uint64_t offset, const void *bytes,
                  size_t length)
{
    uint8_t *found = malloc(length + 1);
    size_t done;
    ck_ok(volume_read(volume, ino, offset, found, length, &done));
    ck_assert_uint_eq(done, length);
    ck_assert(memcmp(found, bytes, length) == 0);
    free(found);
}

uint8_t *random_bytes(struct rng *rng, size_t length)
{
    uint8_t *bytes = malloc(length + 1);
    ck_assert_ptr_nonnull(bytes);
    rng_fill(rng, bytes, length);
    return bytes;
}

struct number_name number_name(uint32_t number)
{
    struct number_name name;
    (void)snprintf(name.text, sizeof name.text, "%u", number);
    return name;
}
