/* Reading ahead: which reads were hinted beforehand, and how much was hinted in vain. */
#include <stdio.h>
#include <stdlib.h>

#include "engine/base/bytes.h"
#include "tests/support/volume_fixture.h"

enum {
    MIB = 1 << 20,
    UNIT = 512,
    IMAGE_MAX = 256 * MIB,
    FILE_BYTES = 16 << 10,
    FILES = 3000,
    FIRST_CREDIT = MIB,
};

/* In bytes. */
struct tally {
    uint64_t read;
    uint64_t foreseen; /* of those, the ones that had been hinted */
    uint64_t hinted;
    uint64_t hints; /* calls */
    uint64_t evicted;
};

static struct tally tally;
static bool is_hinted[IMAGE_MAX / UNIT];
static struct device_ops hinting_ops;

static void note_hint(struct device *device, enum device_advice advice, uint64_t offset,
                      uint64_t length)
{
    const bool fetches = advice == DEVICE_PREFETCH;
    ck_assert(device_holds(device, length, offset) && offset + length <= IMAGE_MAX);
    tally.hints += fetches;
    tally.evicted += fetches ? 0 : length;
    for (uint64_t unit = offset / UNIT; unit < divide_up(offset + length, UNIT); unit++) {
        tally.hinted += fetches && !is_hinted[unit] ? UNIT : 0;
        is_hinted[unit] = fetches;
    }
}

static int note_read(void *context, enum memory_request request, const void *data, uint64_t length,
                     uint64_t offset)
{
    (void)context;
    (void)data;
    for (uint64_t unit = offset / UNIT;
         request == MEMORY_READ && unit < divide_up(offset + length, UNIT); unit++) {
        tally.read += UNIT;
        tally.foreseen += is_hinted[unit] ? UNIT : 0;
    }
    return 0;
}

static void start_watching(struct fixture *fixture)
{
    hinting_ops = *fixture->memory->device.ops;
    hinting_ops.advise = note_hint;
    fixture_close(fixture);
    fixture->memory->device.ops = &hinting_ops;
    fixture->options.reads_ahead = true;
    fixture_open(fixture);
    fixture->memory->hook = note_read;
    memset(is_hinted, 0, sizeof is_hinted);
    tally = (struct tally){0};
}

static void must_have_foreseen(uint64_t percent)
{
    ck_assert_uint_ge(tally.foreseen * 100, tally.read * percent);
}

static void must_have_wasted_little(void)
{
    ck_assert_uint_le(tally.hinted, tally.foreseen + FIRST_CREDIT + tally.read / 10);
}

struct tree {
    struct fixture fixture;
    uint32_t width; /* files in a directory */
    uint8_t *bytes; /* the n-th file has those from the n-th on */
};

static void plant(struct tree *tree, struct rng *rng, uint32_t width)
{
    *tree = (struct tree){.fixture.options.store.foreground = true,
                          .width = width,
                          .bytes = random_bytes(rng, FILE_BYTES + FILES)};
    fixture_start(&tree->fixture);
    struct volume *volume = tree->fixture.volume;
    uint64_t directory = 0;
    for (uint32_t i = 0; i < FILES; i++) {
        if (i % width == 0)
            directory = must_make(volume, VOLUME_ROOT, number_name(i / width).text, S_IFDIR);
        must_write(volume, must_make(volume, directory, number_name(i).text, S_IFREG), 0,
                   tree->bytes + i, FILE_BYTES);
    }
    start_watching(&tree->fixture);
}

static void fell(struct tree *tree)
{
    fixture_close(&tree->fixture);
    ck_ok(device_close(&tree->fixture.memory->device));
    free(tree->bytes);
}

static uint64_t directory_of(const struct tree *tree, uint32_t file)
{
    return must_find(tree->fixture.volume, VOLUME_ROOT, number_name(file / tree->width).text);
}

static uint64_t look_up(const struct tree *tree, uint32_t file)
{
    return must_find(tree->fixture.volume, directory_of(tree, file), number_name(file).text);
}

static void cat(const struct tree *tree, uint32_t file, uint64_t ino)
{
    must_contain(tree->fixture.volume, ino, 0, tree->bytes + file, FILE_BYTES);
}

struct listed_files {
    uint32_t count;
    uint32_t order[FILES];
    uint64_t inos[FILES]; /* by the file's number */
};

static bool take_file(void *context, const struct volume_entry *entry)
{
    struct listed_files *listed = context;
    struct number_name name = {""};
    slice_copy(name.text, entry->name);
    if (entry->referenced) {
        const uint32_t file = (uint32_t)strtoul(name.text, NULL, 10);
        listed->order[listed->count++] = file;
        listed->inos[file] = entry->attr.ino;
    }
    return true;
}

static void list_all(const struct tree *tree, struct listed_files *listed)
{
    listed->count = 0;
    for (uint32_t file = 0; file < FILES; file += tree->width)
        ck_ok(volume_list(tree->fixture.volume, directory_of(tree, file), 0, true, take_file,
                          listed));
    ck_assert_uint_eq(listed->count, FILES);
}

START_TEST(lookups_fetch_contents_only_while_reads_follow)
{
    struct rng rng = rng_start(__func__, 0);
    struct tree tree;
    plant(&tree, &rng, FILES);
    for (uint32_t i = 0; i < 1000; i++)
        look_up(&tree, i);
    ck_assert_uint_eq(tally.hints, 0);

    tally.read = 0;
    for (uint32_t i = 1000; i < 2000; i++)
        cat(&tree, i, look_up(&tree, i));
    ck_assert_uint_eq(tally.hints, 999);
    ck_assert_uint_eq(tally.hinted, tally.foreseen);

    for (uint32_t i = 2000; i < FILES; i++)
        look_up(&tree, i);
    ck_assert_uint_eq(tally.hints, 1000);
    fell(&tree);
}
END_TEST

/* As tar goes through one wide directory, and as cp goes through many narrow ones. */
START_TEST(a_sweep_is_fetched_ahead)
{
    struct rng rng = rng_start(__func__, 0);
    const bool wide = _i == 0;
    struct tree tree;
    struct listed_files listed;
    plant(&tree, &rng, wide ? FILES : 20);
    list_all(&tree, &listed);
    for (uint32_t i = 0; i < FILES; i++) {
        const uint32_t file = wide ? listed.order[i] : i;
        cat(&tree, file, listed.inos[file]);
    }
    must_have_foreseen(95);
    if (!wide)
        ck_assert_uint_le(tally.hints, FILES / 10);
    fell(&tree);
}
END_TEST

START_TEST(random_reads_after_a_listing_waste_little)
{
    struct rng rng = rng_start(__func__, 0);
    struct tree tree;
    struct listed_files listed;
    plant(&tree, &rng, _i == 0 ? FILES : 20);
    list_all(&tree, &listed);
    for (uint32_t i = 0; i < FILES / 5; i++) {
        const uint32_t file = (uint32_t)rng_below(&rng, FILES);
        cat(&tree, file, listed.inos[file]);
    }
    must_have_wasted_little();
    fell(&tree);
}
END_TEST

START_TEST(a_large_file_is_fetched_ahead_only_as_far_as_that_pays)
{
    enum {
        SIZE = 64 * MIB,
        REQUEST = 128 << 10,
        BURST = 4 * REQUEST,
    };
    struct rng rng = rng_start(__func__, 0);
    struct fixture fixture = {.options.store.foreground = true};
    uint8_t *bytes = random_bytes(&rng, MIB);
    fixture_start(&fixture);
    uint64_t ino = must_make(fixture.volume, VOLUME_ROOT, "f", S_IFREG);
    for (uint64_t at = 0; at < SIZE; at += MIB)
        must_write(fixture.volume, ino, at, bytes, MIB);

    for (uint32_t in_order = 0; in_order < 2; in_order++) {
        start_watching(&fixture);
        ino = must_find(fixture.volume, VOLUME_ROOT, "f");
        for (uint64_t done = 0, at = 0; done < SIZE / 4; done += REQUEST, at += REQUEST) {
            if (!in_order && done % BURST == 0)
                at = rng_below(&rng, SIZE / BURST) * BURST;
            must_contain(fixture.volume, ino, at, bytes + at % MIB, REQUEST);
        }
        must_have_wasted_little();
    }
    must_have_foreseen(95);
    fixture_finish(&fixture);
    free(bytes);
}
END_TEST

/* `trail` is what a stream may leave in the host's cache. */
static void must_have_evicted(uint64_t streamed, uint64_t trail)
{
    ck_assert_uint_ge(tally.evicted, streamed - trail);
    ck_assert_uint_lt(tally.evicted, streamed - trail / 2);
}

START_TEST(only_a_stream_leaves_the_hosts_cache)
{
    enum {
        SIZE = 64 * MIB,
        REQUEST = 128 << 10,
    };
    struct rng rng = rng_start(__func__, 0);
    struct fixture fixture = {.options.store.foreground = true};
    uint8_t *bytes = random_bytes(&rng, MIB);
    fixture_start(&fixture);
    start_watching(&fixture);
    uint64_t ino = must_make(fixture.volume, VOLUME_ROOT, "f", S_IFREG);
    for (uint64_t at = 0; at < SIZE; at += MIB)
        must_write(fixture.volume, ino, at, bytes, MIB);
    must_have_evicted(SIZE, 32 * MIB);

    start_watching(&fixture);
    ino = must_find(fixture.volume, VOLUME_ROOT, "f");
    for (uint64_t at = SIZE - MIB; at > 0; at -= MIB)
        must_contain(fixture.volume, ino, at, bytes, REQUEST);
    must_write(fixture.volume, ino, SIZE - MIB, bytes, MIB);
    ck_assert_uint_eq(tally.evicted, 0);

    for (uint64_t at = 0; at < SIZE; at += REQUEST)
        must_contain(fixture.volume, ino, at, bytes + at % MIB, REQUEST);
    must_have_evicted(SIZE, 4 * MIB);
    fixture_finish(&fixture);
    free(bytes);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, lookups_fetch_contents_only_while_reads_follow);
    tcase_add_loop_test(tests, a_sweep_is_fetched_ahead, 0, 2);
    tcase_add_loop_test(tests, random_reads_after_a_listing_waste_little, 0, 2);
    tcase_add_test(tests, a_large_file_is_fetched_ahead_only_as_far_as_that_pays);
    tcase_add_test(tests, only_a_stream_leaves_the_hosts_cache);
}
