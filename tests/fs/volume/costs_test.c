/* Device reads and writes, bytes and memory: the numbers that the design promises. */
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>

#include "engine/base/bytes.h"
#include "tests/support/volume_fixture.h"

enum {
    FILES = 20000,
    MIB = 1 << 20,
};

static struct slice nth_name(char name[32], uint32_t n)
{
    (void)snprintf(name, 32, "file-%015u", n);
    return NAME(name);
}

static void populate(struct fixture *fixture, uint32_t files, const uint8_t *bytes, size_t size)
{
    char name[32];
    fixture_start(fixture);
    const uint64_t directory = must_make(fixture->volume, VOLUME_ROOT, "d", S_IFDIR | 0755);
    for (uint32_t i = 0; i < files; i++) {
        nth_name(name, i);
        const uint64_t ino = must_make(fixture->volume, directory, name, S_IFREG | 0644);
        must_write(fixture->volume, ino, 0, bytes, size);
        volume_forget(fixture->volume, ino, 1);
    }
    fixture_reopen(fixture);
}

static uint64_t reads(const struct fixture *fixture)
{
    return fixture->memory->counts[MEMORY_READ];
}

START_TEST(a_small_file_costs_one_read)
{
    struct rng rng = rng_start(__func__, 0);
    struct fixture fixture = {0};
    const size_t size = _i == 0 ? 200 : 2048;
    uint8_t *bytes = random_bytes(&rng, size);
    populate(&fixture, FILES, bytes, size);
    uint64_t total = 0;
    for (uint32_t i = 0; i < 200; i++) {
        char name[32];
        struct volume_attr attr;
        fixture_reopen(&fixture);
        const uint64_t directory = must_find(fixture.volume, VOLUME_ROOT, "d");
        const uint64_t before = reads(&fixture);
        const uint32_t n = (uint32_t)rng_below(&rng, (uint64_t)2 * FILES);
        ck_assert_int_eq(volume_lookup(fixture.volume, directory, nth_name(name, n), &attr),
                         n < FILES ? 0 : -ENOENT);
        if (n < FILES)
            must_contain(fixture.volume, attr.ino, 0, bytes, size);
        ck_assert_uint_le(reads(&fixture) - before, 1);
        total += reads(&fixture) - before;
    }
    ck_assert_uint_ge(total, 190);
    free(bytes);
    fixture_finish(&fixture);
}
END_TEST

static int add_length(void *context, struct slice key, struct slice value)
{
    *(size_t *)context += key.length + value.length;
    return 0;
}

START_TEST(entries_and_holds_are_small)
{
    struct fixture fixture = {0};
    const uint8_t bytes[200] = {0};
    populate(&fixture, FILES, bytes, sizeof bytes);
    size_t length = 0;
    ck_ok(store_scan(volume_store(fixture.volume), slice_empty(), slice_empty(), add_length,
                     &length));
    printf("%zu bytes a record\n", length / FILES);
    ck_assert_uint_le(length / FILES, 260);

    char name[32];
    struct volume_attr attr;
    const uint64_t directory = must_find(fixture.volume, VOLUME_ROOT, "d");
    for (uint32_t i = 0; i < FILES; i++)
        ck_ok(volume_lookup(fixture.volume, directory, nth_name(name, i), &attr));
    const struct mallinfo2 loaded = mallinfo2();
    for (uint32_t i = 0; i < FILES; i++)
        volume_forget(fixture.volume, attr.ino - i, 1);
    const struct mallinfo2 left = mallinfo2();
    const size_t each = (loaded.uordblks + loaded.hblkhd - left.uordblks - left.hblkhd) / FILES;
    printf("%zu bytes a referenced inode\n", each);
    ck_assert_uint_le(each, 128);
    ck_assert_uint_eq(fixture_stats(&fixture).referenced, 2);
    fixture_finish(&fixture);
}
END_TEST

static int count_written(void *context, enum memory_request request, const void *data,
                         uint64_t length, uint64_t offset)
{
    (void)data;
    (void)offset;
    *(uint64_t *)context += request == MEMORY_WRITE ? length : 0;
    return 0;
}

START_TEST(a_100_kib_file_costs_two_reads)
{
    static const size_t pieces[] = {100 << 10, 32 << 10, 4096, 1000, 100};
    const size_t size = 100 << 10;
    struct rng rng = rng_start(__func__, 0);
    struct fixture fixture = {0};
    uint8_t *bytes = random_bytes(&rng, size);
    char name[32];
    uint64_t written = 0;
    populate(&fixture, 2000, bytes, 0);
    fixture.memory->context = &written;
    fixture.memory->hook = count_written;
    uint64_t directory = must_find(fixture.volume, VOLUME_ROOT, "d");
    for (uint32_t i = 0; i < 20; i++) {
        nth_name(name, i);
        const uint64_t ino = must_find(fixture.volume, directory, name);
        for (size_t at = 0; at < size; at += pieces[_i])
            must_write(fixture.volume, ino, at, bytes + at, min_u64(pieces[_i], size - at));
    }
    fixture_reopen(&fixture);
    printf("writes of %zu bytes: amplified %.1f times\n", pieces[_i], (double)written / 20 / size);
    ck_assert_uint_le(written / 20, 4 * size + size / pieces[_i] * 3000);
    for (uint32_t i = 0; i < 20; i++) {
        fixture_reopen(&fixture);
        directory = must_find(fixture.volume, VOLUME_ROOT, "d");
        const uint64_t before = reads(&fixture);
        nth_name(name, i);
        must_contain(fixture.volume, must_find(fixture.volume, directory, name), 0, bytes, size);
        ck_assert_uint_le(reads(&fixture) - before, 2);
    }
    free(bytes);
    fixture_finish(&fixture);
}
END_TEST

START_TEST(random_overwrites_stay_cheap_and_strand_little)
{
    const size_t size = (size_t)4 * MIB;
    const uint32_t writes = 5000;
    struct rng rng = rng_start(__func__, 0);
    struct fixture fixture = {0};
    uint8_t *bytes = random_bytes(&rng, size);
    fixture_start(&fixture);
    const uint64_t ino = must_make(fixture.volume, VOLUME_ROOT, "f", S_IFREG);
    must_write(fixture.volume, ino, 0, bytes, size);
    for (uint32_t i = 0; i < writes; i++) {
        const size_t at = rng_below(&rng, size / 4096) * 4096;
        rng_fill(&rng, bytes + at, 4096);
        must_write(fixture.volume, ino, at, bytes + at, 4096);
    }
    must_contain(fixture.volume, ino, 0, bytes, size);
    const uint64_t each = (fixture_stats(&fixture).store.bytes_written - size) / writes;
    printf("%llu bytes written for each 4 KiB overwrite\n", (unsigned long long)each);
    ck_assert_uint_le(each, 48 << 10);
    free(bytes);
    ck_assert_uint_le(fixture_finish(&fixture).data_bytes, 2 * size);
}
END_TEST

START_TEST(unlinking_a_referenced_small_file_is_one_batch)
{
    struct fixture fixture = {.options.store.foreground = true};
    fixture_start(&fixture);
    const uint64_t ino = must_make(fixture.volume, VOLUME_ROOT, "f", S_IFREG);
    must_write(fixture.volume, ino, 0, "text", 4);
    const uint64_t before = fixture.memory->counts[MEMORY_WRITE];
    ck_ok(volume_unlink(fixture.volume, VOLUME_ROOT, NAME("f")));
    must_contain(fixture.volume, ino, 0, "text", 4);
    volume_forget(fixture.volume, ino, 1);
    ck_assert_uint_eq(fixture.memory->counts[MEMORY_WRITE] - before, 1);
    fixture_finish(&fixture);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_small_file_costs_one_read, 0, 2);
    tcase_add_test(tests, entries_and_holds_are_small);
    tcase_add_loop_test(tests, a_100_kib_file_costs_two_reads, 0, 5);
    tcase_add_test(tests, random_overwrites_stay_cheap_and_strand_little);
    tcase_add_test(tests, unlinking_a_referenced_small_file_is_one_batch);
}
