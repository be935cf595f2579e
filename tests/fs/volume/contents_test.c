/* Huge sparse files, removal in steps, and full images. */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>

#include "tests/support/volume_fixture.h"

#define MIB (UINT64_C(1) << 20)
#define PUNCH (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE)

static uint64_t must_seek(struct volume *volume, uint64_t ino, uint64_t offset, bool data)
{
    uint64_t found;
    ck_ok(volume_seek(volume, ino, offset, data, &found));
    return found;
}

START_TEST(a_huge_sparse_file_costs_what_exists)
{
    const uint64_t far = UINT64_C(1) << 50;
    struct fixture fixture = fixture_tiny();
    uint64_t found;
    size_t done;
    fixture_start(&fixture);
    struct volume *volume = fixture.volume;
    const uint64_t ino = must_make(volume, VOLUME_ROOT, "f", S_IFREG);
    must_write(volume, ino, 0, "head", 4);
    must_write(volume, ino, far - 2, "body", 4);
    must_write(volume, ino, INT64_MAX - 4, "tail", 4);
    ck_assert_int_eq(volume_write(volume, ino, INT64_MAX, NAME("x"), &done), -EFBIG);
    ck_assert_uint_eq(must_stat(volume, ino).blocks, 1);
    ck_assert_uint_eq(must_seek(volume, ino, 0, false), 4);
    ck_assert_uint_eq(must_seek(volume, ino, 4, true), far - 2);
    ck_assert_uint_eq(must_seek(volume, ino, far - 2, false), far + 2);
    ck_ok(volume_fallocate(volume, ino, PUNCH, 2, far - 1));
    must_contain(volume, ino, far - 2, "\0\0\0y", 4);
    must_contain(volume, ino, 0, "he\0\0", 4);
    must_truncate(volume, ino, far);
    ck_assert_int_eq(volume_seek(volume, ino, 2, true, &found), -ENXIO);
    ck_ok(volume_fallocate(volume, ino, FALLOC_FL_ZERO_RANGE, 1, 2 * far));
    ck_assert_uint_eq(must_stat(volume, ino).size, 2 * far + 1);
    must_contain(volume, ino, 0, "h\0", 2);
    fixture_finish(&fixture);
}
END_TEST

enum {
    SEGMENTS = 400,
    KILLS_MAX = 64,
};

/* Keeps what a kill before each write would leave. */
struct kills {
    const struct memory_device *memory;
    uint32_t count;
    struct memory_device *images[KILLS_MAX];
};

static int keep_image(void *context, enum memory_request request, const void *data, uint64_t length,
                      uint64_t offset)
{
    struct kills *kills = context;
    (void)data;
    (void)length;
    (void)offset;
    if (request == MEMORY_WRITE && kills->count < KILLS_MAX) {
        struct memory_device *image = memory_device_create();
        ck_ok(image->device.ops->resize(&image->device, kills->memory->size));
        memcpy(image->bytes, kills->memory->bytes, kills->memory->size);
        kills->images[kills->count++] = image;
    }
    return 0;
}

static void must_be_whole_or_gone(struct volume *volume)
{
    struct volume_attr attr;
    char early;
    size_t done;
    const int result = volume_lookup(volume, VOLUME_ROOT, NAME("f"), &attr);
    if (result == -ENOENT || attr.size == 0)
        return;
    ck_ok(volume_read(volume, attr.ino, 0, &early, 1, &done));
    for (uint64_t i = 1; i < SEGMENTS; i++)
        must_contain(volume, attr.ino, i * MIB, &early, 1);
}

START_TEST(a_long_removal_is_atomic_under_kills)
{
    struct fixture fixture = {.options.store.foreground = true};
    fixture_start(&fixture);
    const uint64_t ino = must_make(fixture.volume, VOLUME_ROOT, "f", S_IFREG);
    for (uint64_t i = 0; i < SEGMENTS; i++)
        must_write(fixture.volume, ino, i * MIB, "x", 1);
    struct kills kills = {.memory = fixture.memory};
    fixture.memory->context = &kills;
    fixture.memory->hook = keep_image;
    if (_i == 0)
        must_truncate(fixture.volume, ino, 0);
    else if (_i == 1)
        ck_ok(volume_fallocate(fixture.volume, ino, PUNCH, 0, SEGMENTS * MIB));
    else
        ck_ok(volume_unlink(fixture.volume, VOLUME_ROOT, NAME("f")));
    volume_forget(fixture.volume, ino, 1);
    fixture.memory->hook = NULL;

    uint64_t unfinished = 0;
    for (uint32_t i = 0; i < kills.count; i++) {
        struct fixture killed = {.options = fixture.options, .memory = kills.images[i]};
        unfinished += fixture_check(&killed).orphans;
        killed.options.store.read_only = true;
        fixture_open(&killed);
        must_be_whole_or_gone(killed.volume);
        killed.options.store.read_only = false;
        fixture_reopen(&killed);
        must_be_whole_or_gone(killed.volume);
        const uint64_t left = fixture_finish(&killed).data_bytes;
        ck_assert(left == 0 || left == SEGMENTS);
    }
    ck_assert_uint_ge(unfinished, 5);
    ck_assert_uint_eq(fixture_finish(&fixture).data_bytes, 0);
}
END_TEST

/* Appends in ever smaller pieces, then makes names, until nothing more fits. */
static uint64_t fill(struct volume *volume, uint64_t ino, const uint8_t *bytes)
{
    uint64_t size = must_stat(volume, ino).size;
    for (size_t piece = MIB; piece > 0;) {
        size_t done;
        const int result = volume_write(volume, ino, size, slice_of(bytes, piece), &done);
        ck_assert(result == 0 || result == -ENOSPC);
        size += done;
        piece /= result == 0 ? 1 : 16;
    }
    int result = 0;
    for (uint32_t i = 0; result == 0 || result == -EEXIST; i++) {
        char name[16];
        struct volume_attr attr;
        (void)snprintf(name, sizeof name, "%u", i);
        result = volume_make(volume, &fixture_caller, VOLUME_ROOT, NAME(name),
                             &(struct volume_new){.mode = S_IFREG}, &attr);
    }
    ck_assert_int_eq(result, -ENOSPC);
    return size;
}

START_TEST(a_full_image_can_be_emptied_and_filled_again)
{
    struct rng rng = rng_start(__func__, 0);
    struct fixture fixture = {.format.store.size_limit = 32 * MIB, .options.store.foreground = _i};
    uint8_t *bytes = random_bytes(&rng, MIB);
    fixture_start(&fixture);
    must_make(fixture.volume, VOLUME_ROOT, "d", S_IFDIR);
    uint64_t ino = must_make(fixture.volume, VOLUME_ROOT, "f", S_IFREG);
    const uint64_t size = fill(fixture.volume, ino, bytes);
    ck_assert_uint_ge(size, 16 * MIB);
    fixture_reopen(&fixture);
    struct volume *volume = fixture.volume;
    ck_assert_uint_eq(must_stat(volume, must_find(volume, VOLUME_ROOT, "f")).size, size);
    ck_ok(volume_rmdir(volume, VOLUME_ROOT, NAME("d")));
    must_truncate(volume, ino, 8 * MIB + 100);
    must_contain(volume, ino, 8 * MIB, bytes, 100);
    fill(volume, ino, bytes);
    ck_ok(volume_unlink(volume, VOLUME_ROOT, NAME("f")));
    volume_forget(volume, ino, 1);
    ino = must_make(volume, VOLUME_ROOT, "g", S_IFREG);
    ck_assert_uint_ge(fill(volume, ino, bytes), size - 4 * MIB);
    free(bytes);
    fixture_finish(&fixture);
}
END_TEST

START_TEST(a_read_only_volume_writes_nothing)
{
    struct fixture fixture = {.options.atime = VOLUME_STRICTATIME};
    size_t done;
    fixture_start(&fixture);
    const uint64_t ino = must_make(fixture.volume, VOLUME_ROOT, "f", S_IFREG);
    must_write(fixture.volume, ino, MIB, "x", 1);
    volume_abandon(fixture.volume);
    const uint64_t writes = fixture.memory->counts[MEMORY_WRITE];
    fixture.options.store.read_only = true;
    fixture_open(&fixture);
    must_contain(fixture.volume, must_find(fixture.volume, VOLUME_ROOT, "f"), MIB, "x", 1);
    ck_assert_int_eq(volume_write(fixture.volume, ino, 0, NAME("y"), &done), -EROFS);
    ck_assert_int_eq(volume_unlink(fixture.volume, VOLUME_ROOT, NAME("f")), -EROFS);
    fixture_reopen(&fixture);
    ck_assert_uint_eq(fixture.memory->counts[MEMORY_WRITE], writes);
    fixture_finish(&fixture);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_huge_sparse_file_costs_what_exists);
    tcase_add_loop_test(tests, a_long_removal_is_atomic_under_kills, 0, 3);
    tcase_add_loop_test(tests, a_full_image_can_be_emptied_and_filled_again, 0, 2);
    tcase_add_test(tests, a_read_only_volume_writes_nothing);
}
