/* Contents that are compressed into their inodes, and the dictionaries that they need. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "fs/volume/contents/dictionary.h"
#include "fs/volume/names/fetch.h"
#include "fs/volume/state/file.h"
#include "tests/support/fault.h"
#include "tests/support/power_cut.h"
#include "tests/support/regions.h"
#include "tests/support/site.h"

enum {
    FILES = 40,
    LINE = 64,
    LINES = 200, /* that a dictionary has */
    TEXT_MAX = 200 << 10,
};

/* Lines of random letters, which only the dictionary of the same `language` has seen before. */
static struct slice text(uint64_t language, uint64_t first_line, size_t length)
{
    static uint8_t bytes[TEXT_MAX + LINE];
    for (size_t at = 0; at < length; at += LINE) {
        struct rng rng = {language << 32 | (first_line + at / LINE) % LINES};
        for (size_t i = 0; i < LINE; i++)
            bytes[at + i] = (uint8_t)('a' + rng_below(&rng, 26));
    }
    return slice_of(bytes, length);
}

static int install(struct volume *volume, uint64_t language)
{
    return dictionary_install(volume, text(language, 0, (size_t)LINES * LINE));
}

static struct fixture start(void)
{
    struct fixture fixture = fixture_tiny();
    fixture.format.compression = 3;
    fixture_start(&fixture);
    return fixture;
}

/* Most fit their inode once they are packed. The first three need a blob, and one has two blocks.
 */
static struct slice contents_of(uint32_t index, uint64_t language)
{
    static const size_t large[] = {TEXT_MAX, 100 << 10, PACKED_MAX + 1};
    return text(language, index, index < 3 ? large[index] : 300 * (size_t)index);
}

static void add_files(struct volume *volume, uint64_t language)
{
    for (uint32_t i = 0; i < FILES; i++) {
        const uint64_t ino = must_make(volume, VOLUME_ROOT, number_name(i).text, S_IFREG | 0644);
        const struct slice bytes = contents_of(i, language);
        must_write(volume, ino, 0, bytes.data, bytes.length);
        volume_forget(volume, ino, 1);
    }
}

static int supply(void *buffer, struct fetch *files, size_t count)
{
    (void)count;
    files->out = buffer;
    return 0;
}

/* Counts the files that read as they should. The others must fail. */
static uint32_t count_readable(struct volume *volume, uint64_t language)
{
    static uint8_t found[TEXT_MAX];
    uint32_t count = 0;
    for (uint32_t i = 0; i < FILES; i++) {
        const struct number_name name = number_name(i);
        struct fetch file = {.path = NAME(name.text)};
        const int result = fetch_one(volume, &file, supply, found);
        ck_assert(result == 0 ? slice_equal(slice_of(found, file.length), contents_of(i, language))
                              : result == -EIO || result == -ENOENT);
        count += result == 0;
    }
    return count;
}

static struct fixture start_with_files(void)
{
    struct fixture fixture = start();
    ck_ok(install(fixture.volume, 1));
    add_files(fixture.volume, 1);
    /* These spread the files over several pages. */
    for (uint32_t i = FILES; i < 5 * FILES; i++)
        must_make(fixture.volume, VOLUME_ROOT, number_name(i).text, S_IFDIR | 0755);
    fixture_reopen(&fixture);
    return fixture;
}

static struct inode inode_of(struct volume *volume, uint64_t ino)
{
    static struct file file;
    ck_ok(file_load(volume, ino, &file));
    return file.inode;
}

static int recompress_one(void *volume, struct slice key, struct slice value)
{
    (void)value;
    return dictionary_recompress(volume, key);
}

static int recompress_all(struct volume *volume)
{
    return store_scan(volume->store, slice_empty(), slice_empty(), recompress_one, volume);
}

static uint64_t distance(const struct store_blob copies[SHELF_COPIES])
{
    return max_u64(copies[0].offset, copies[1].offset) -
           min_u64(copies[0].offset, copies[1].offset) - copies[0].length;
}

START_TEST(the_compressed_size_decides_and_a_cold_file_takes_one_read)
{
    struct fixture fixture = start();
    fixture.options.store.read_only = true;
    add_files(fixture.volume, 1);
    fixture_reopen(&fixture);
    const uint64_t opening = fixture_stats(&fixture).store.device_reads;
    ck_assert(inode_of(fixture.volume, must_find(fixture.volume, VOLUME_ROOT, "30")).mapped);
    fixture_finish(&fixture);

    fixture = start_with_files();
    fixture.options.store.read_only = true;
    uint64_t cold = 0;
    for (uint32_t i = 3; i < FILES; i++) {
        fixture_reopen(&fixture);
        const uint64_t before = fixture_stats(&fixture).store.device_reads;
        ck_assert_uint_le(before, opening + 1);
        const uint64_t ino = must_find(fixture.volume, VOLUME_ROOT, number_name(i).text);
        const struct slice bytes = contents_of(i, 1);
        must_contain(fixture.volume, ino, 0, bytes.data, bytes.length);
        must_contain(fixture.volume, ino, 100, bytes.data + 100, 50);
        ck_assert_uint_eq(must_stat(fixture.volume, ino).blocks, divide_up(bytes.length, 512));
        const uint64_t reads = fixture_stats(&fixture).store.device_reads - before;
        ck_assert_uint_le(reads, 1);
        cold += reads;
    }
    ck_assert_uint_gt(cold, 0);
    const struct inode blob = inode_of(fixture.volume, must_find(fixture.volume, VOLUME_ROOT, "2"));
    struct map map;
    ck_assert(blob.mapped && map_decode(blob.contents, MAP_CAPACITY, &map));
    ck_assert(map.extents[0].codec == CODEC_BARE + 1 && map.extents[0].blob.length < 512);
    fixture_finish(&fixture);
}
END_TEST

START_TEST(an_append_leaves_the_frame_alone_and_is_packed_later)
{
    struct fixture fixture = start_with_files();
    const uint64_t ino = must_find(fixture.volume, VOLUME_ROOT, "4");
    const struct slice bytes = text(1, 4, 20000);
    uint32_t frames = 0;
    for (size_t at = 1200, decoded = at; at < bytes.length; at += 4) {
        must_write(fixture.volume, ino, at, bytes.data + at, 4);
        const struct inode inode = inode_of(fixture.volume, ino);
        ck_assert(!inode.mapped);
        frames += inode.packing.decoded != decoded;
        decoded = inode.packing.decoded;
    }
    ck_assert_uint_le(frames, bytes.length / 500);
    must_contain(fixture.volume, ino, 0, bytes.data, bytes.length);
    const uint64_t other = must_find(fixture.volume, VOLUME_ROOT, "5");
    must_write(fixture.volume, other, 1500, bytes.data, 300);
    ck_assert_uint_eq(inode_of(fixture.volume, other).packing.decoded, 1500);
    fixture_reopen(&fixture);
    must_find(fixture.volume, VOLUME_ROOT, "5");
    ck_assert_uint_eq(inode_of(fixture.volume, other).packing.decoded, 1800);
    fixture_finish(&fixture);
}
END_TEST

/* The new dictionary does not know the text, so the shorter file would not fit its inode. */
START_TEST(a_truncation_never_takes_more_space)
{
    struct fixture fixture = start();
    ck_ok(install(fixture.volume, 1));
    uint64_t ino = must_make(fixture.volume, VOLUME_ROOT, "file", S_IFREG | 0644);
    must_write(fixture.volume, ino, 0, text(1, 0, 9000).data, 9000);
    const uint32_t frame = inode_of(fixture.volume, ino).packing.frame;
    ck_ok(install(fixture.volume, 2));
    must_truncate(fixture.volume, ino, 8000);
    must_truncate(fixture.volume, ino, 7000);
    ck_assert(!inode_of(fixture.volume, ino).mapped);
    ck_assert_uint_eq(inode_of(fixture.volume, ino).contents.length, frame);

    uint8_t expected[7100] = {[7010] = 'x'};
    slice_copy(expected, text(1, 0, 7000));
    must_truncate(fixture.volume, ino, sizeof expected);
    must_write(fixture.volume, ino, 7010, "x", 1);
    fixture_reopen(&fixture);
    ino = must_find(fixture.volume, VOLUME_ROOT, "file");
    ck_assert_uint_eq(inode_of(fixture.volume, ino).packing.cut, 2000);
    must_contain(fixture.volume, ino, 0, expected, sizeof expected);
    fixture_finish(&fixture);
}
END_TEST

START_TEST(random_bytes_are_stored_as_they_are)
{
    struct rng rng = rng_start(__func__, 0);
    struct fixture fixture = start_with_files();
    const uint64_t ino = must_make(fixture.volume, VOLUME_ROOT, "noise", S_IFREG);
    const size_t room = fixture.volume->layout.body_max;
    uint8_t *bytes = random_bytes(&rng, room + 1);
    for (size_t length = 1; length <= room + 1; length++) {
        must_write(fixture.volume, ino, 0, bytes, length);
        const struct inode inode = inode_of(fixture.volume, ino);
        ck_assert(inode.packing.frame == 0 && inode.mapped == (length > room));
    }
    free(bytes);
    fixture_finish(&fixture);
}
END_TEST

START_TEST(a_slim_inode_keeps_every_time_and_owner)
{
    static const struct volume_time times[] = {
        {0, 0},          {0, 1},  {1800000000, 0},         {1800000000, 5},
        {1800000001, 5}, {-1, 0}, {UINT32_MAX, 999999999}, {(int64_t)UINT32_MAX + 1, 0}};
    static const uint32_t ids[] = {0, 1000, UINT32_MAX};
    const struct volume_layout layout = {0};
    for (uint32_t i = 0; i < 8 * 8 * 8 * 9; i++) {
        struct inode inode = {.attr = {.ino = 70000,
                                       .links = 1,
                                       .mode = S_IFREG | (i % 5 == 0 ? 0600 : 0644),
                                       .uid = ids[i % 3],
                                       .gid = ids[i / 3 % 3],
                                       .atime = times[i / 9 % 8],
                                       .mtime = times[i / 72 % 8],
                                       .ctime = times[i / 576]}};
        uint8_t memory[3][INODE_FIXED_MAX];
        struct writer forms[3];
        for (uint32_t form = 0; form < 3; form++) {
            forms[form] = writer_fixed(memory[form], sizeof memory[form]);
            inode.slim = form == 1;
            inode_encode(&inode, &forms[form]);
            ck_assert(inode_decode(&layout, &(struct key_parts){.kind = KEY_NAME, .number = 1},
                                   writer_slice(&forms[form]), &inode));
        }
        ck_assert(slice_equal(writer_slice(&forms[0]), writer_slice(&forms[2])));
        if (i == 9 * (2 + 2 * 8 + 2 * 64))
            ck_assert(forms[0].length == 18 && forms[1].length == 9);
    }
}
END_TEST

START_TEST(feature_bits_follow_what_the_image_holds)
{
    struct fixture fixture = fixture_tiny();
    fixture_start(&fixture);
    ck_assert_int_eq(install(fixture.volume, 1), -EINVAL);
    add_files(fixture.volume, 1);
    ck_ok(recompress_all(fixture.volume));
    ck_assert(!inode_of(fixture.volume, VOLUME_ROOT).slim);
    fixture_reopen(&fixture);
    ck_assert_uint_eq(fixture_stats(&fixture).store.features.refuse, 0);
    fixture_finish(&fixture);

    fixture = start();
    ck_assert(inode_of(fixture.volume, VOLUME_ROOT).slim);
    ck_assert_int_eq(dictionary_install(fixture.volume, NAME("\x37\xa4\x30\xec nonsense")),
                     -EINVAL);
    ck_assert_uint_eq(fixture_stats(&fixture).store.features.refuse, FEATURE_ZSTD | FEATURE_PACKED);
    for (uint64_t i = 0; i <= DICTIONARIES_MAX; i++)
        ck_assert_int_eq(install(fixture.volume, i), i < DICTIONARIES_MAX ? 0 : -EMLINK);
    volume_abandon(fixture.volume);
    fixture_open(&fixture);
    ck_assert(fixture_stats(&fixture).store.features.refuse & FEATURE_DICTIONARY);
    fixture_finish(&fixture);
}
END_TEST

START_TEST(an_old_dictionary_stays_while_a_file_needs_it)
{
    struct fixture fixture = start();
    struct volume *volume = fixture.volume;
    ck_ok(install(volume, 2));
    add_files(volume, 1);
    const uint64_t deleted = must_make(volume, VOLUME_ROOT, "deleted", S_IFREG);
    must_write(volume, deleted, 0, text(2, 0, 5000).data, 5000);
    ck_ok(volume_unlink(volume, VOLUME_ROOT, NAME("deleted")));
    ck_ok(install(volume, 3));
    ck_ok(install(volume, 1));
    ck_ok(dictionary_retire(volume, NULL, NULL));
    ck_assert_uint_eq(fixture_stats(&fixture).dictionaries, 2);
    ck_ok(recompress_all(volume));
    ck_assert(!inode_of(volume, must_find(volume, VOLUME_ROOT, "30")).mapped);
    ck_ok(dictionary_retire(volume, NULL, NULL));
    ck_assert_uint_eq(fixture_stats(&fixture).dictionaries, 1);
    must_contain(volume, deleted, 0, text(2, 0, 5000).data, 5000);

    const uint64_t writes = fixture.memory->counts[MEMORY_WRITE];
    ck_ok(recompress_all(volume));
    ck_assert_uint_eq(fixture.memory->counts[MEMORY_WRITE], writes);
    ck_ok(dictionary_settle(volume));
    struct store_blob copies[SHELF_COPIES];
    shelf_copies(volume->store, copies);
    ck_assert_uint_ge(distance(copies), 1 << 20);
    fixture_reopen(&fixture);
    ck_assert_uint_eq(count_readable(fixture.volume, 1), FILES);
    fixture_finish(&fixture);
}
END_TEST

struct dodger {
    struct volume *volume;
    uint64_t from;
    uint32_t calls;
};

/* By the 30th record, the scan has left the root's names behind. */
static bool dodge_the_scan(void *context)
{
    struct dodger *dodger = context;
    if (++dodger->calls == 30)
        ck_ok(volume_rename(dodger->volume, &fixture_caller, dodger->from, NAME("file"),
                            VOLUME_ROOT, NAME("file"), 0));
    return true;
}

START_TEST(a_rename_does_not_hide_a_file_from_the_retiring_scan)
{
    struct fixture fixture = start();
    struct volume *volume = fixture.volume;
    const uint64_t between = must_make(volume, VOLUME_ROOT, "between", S_IFDIR);
    struct dodger dodger = {volume, must_make(volume, VOLUME_ROOT, "last", S_IFDIR), 0};
    for (uint32_t i = 0; i < 2000; i++)
        must_make(volume, between, number_name(i).text, S_IFREG);
    ck_ok(install(volume, 1));
    must_write(volume, must_make(volume, dodger.from, "file", S_IFREG), 0, text(1, 0, 900).data,
               900);
    ck_ok(install(volume, 2));
    ck_ok(dictionary_retire(volume, dodge_the_scan, &dodger));
    ck_assert_uint_eq(fixture_stats(&fixture).dictionaries, 2);
    fixture_finish(&fixture);
}
END_TEST

/* Closes the volume. */
static void find_copies(struct fixture *fixture, struct store_blob copies[SHELF_COPIES])
{
    ck_assert_uint_eq(shelf_copies(fixture->volume->store, copies), SHELF_COPIES);
    ck_assert_uint_ge(distance(copies), 1 << 20);
    fixture_close(fixture);
}

/* Cases 0 and 1 lose that copy, 2 loses a different piece of each, and 3 the header as well. */
START_TEST(losing_a_copy_loses_no_file)
{
    static struct regions regions;
    struct fixture fixture = start_with_files();
    struct store_blob copies[SHELF_COPIES];
    struct transcript said = {0};
    find_copies(&fixture, copies);
    regions_find(fixture.memory, &regions);
    uint8_t *image = fixture.memory->bytes;
    memset(image + copies[_i % 2].offset, 0, _i == 2 ? 100 : copies[0].length);
    image[copies[1].offset + 5000] ^= _i == 2;
    fixture.options.store.read_only = true;
    fixture_open(&fixture);
    ck_assert_uint_eq(count_readable(fixture.volume, 1), FILES);
    fixture_close(&fixture);
    fixture.options.store.read_only = false;

    image[regions_pick(&regions, REGION_SNAPSHOT, 0).offset + 20] ^= _i == 3;
    ck_assert_int_eq(run_fsck(&fixture, REPAIR_LOSSLESS, &said), REPAIR_DONE);
    ck_contains(said.text, "bad-dictionary-copy");
    fixture_open(&fixture);
    ck_assert_uint_eq(count_readable(fixture.volume, 1), FILES);
    find_copies(&fixture, copies);
    fixture_open(&fixture);
    fixture_finish(&fixture);
}
END_TEST

START_TEST(no_page_is_needed_to_find_the_dictionaries)
{
    static struct regions regions;
    struct fixture original = start_with_files();
    fixture_close(&original);
    regions_find(original.memory, &regions);
    for (uint32_t i = 0; i < regions.counts[REGION_PAGE]; i++) {
        struct fixture fixture = original;
        struct transcript said = {0};
        fixture.memory = memory_device_clone(original.memory);
        fixture.memory->bytes[regions_pick(&regions, REGION_PAGE, i).offset + 20] ^= 1;
        ck_assert_int_eq(run_fsck(&fixture, REPAIR_ALL, &said), REPAIR_DONE);
        ck_assert(strstr(said.text, "dictionar") == NULL && strstr(said.text, "bad-data") == NULL);
        fixture_open(&fixture);
        ck_assert_uint_eq(count_readable(fixture.volume, 1), said.outcome.last.files);
        fixture_finish(&fixture);
    }
    ck_ok(device_close(&original.memory->device));
}
END_TEST

START_TEST(losing_both_copies_loses_only_what_needs_them)
{
    struct fixture fixture = start_with_files();
    struct store_blob copies[SHELF_COPIES];
    struct transcript said = {0};
    const uint64_t ino = must_find(fixture.volume, VOLUME_ROOT, "4");
    must_write(fixture.volume, ino, 1200, "tail", 4);
    find_copies(&fixture, copies);
    for (uint32_t i = 0; i < SHELF_COPIES; i++)
        fixture.memory->bytes[copies[i].offset] ^= 1;
    fixture_open(&fixture);
    ck_assert_uint_eq(count_readable(fixture.volume, 1), 1);
    ck_assert_int_eq(install(fixture.volume, 2), -EIO);
    fixture_close(&fixture);
    ck_assert_int_eq(run_fsck(&fixture, REPAIR_LOSSLESS, &said), REPAIR_DAMAGE_LEFT);
    ck_assert_int_eq(run_fsck(&fixture, REPAIR_ALL, &said), REPAIR_DONE);
    ck_contains(said.text, "bad-data /4: bytes 0 to 1199");
    fixture_open(&fixture);
    struct volume *volume = fixture.volume;
    must_find(volume, must_find(volume, VOLUME_ROOT, "lost+found"), "#6.damaged.4");
    must_contain(volume, ino, 1198, "\0\0tail", 6);
    ck_assert_uint_eq(count_readable(volume, 1), 1);
    fixture_finish(&fixture);
}
END_TEST

/* Each block of this frame repeats a byte 128 Ki times. */
START_TEST(a_frame_that_claims_a_huge_size_is_damage)
{
    static const uint64_t sizes[] = {1200, PACKED_MAX, PACKED_MAX + 1, UINT64_C(1) << 40};
    uint8_t frame[600];
    for (size_t at = 0; at < sizeof frame; at += 4)
        memcpy(frame + at, (uint8_t[]){at + 4 < sizeof frame ? 2 : 3, 0, 0x10, 'x'}, 4);
    struct site site = {.fixture = start_with_files()};
    struct transcript said = {0};
    fixture_close(&site.fixture);
    site_open(&site);
    const struct key key = site_entry(&site, VOLUME_ROOT, "4");
    struct inode *inode = site_take(&site, key);
    inode->contents = slice_of(frame, sizeof frame);
    inode->attr.size = sizes[_i];
    inode->packing = (struct packing){sizeof frame, (uint32_t)sizes[_i], CODEC_BARE + 1, 0};
    site_put(&site, key);
    site_seal(&site);
    fixture_open(&site.fixture);
    ck_assert_uint_eq(count_readable(site.fixture.volume, 1), FILES - 1);
    fixture_close(&site.fixture);
    ck_assert_int_eq(run_fsck(&site.fixture, REPAIR_ALL, &said), REPAIR_DONE);
    ck_contains(said.text, sizes[_i] <= PACKED_MAX ? "bad-data /4" : "malformed-record /4");
    ck_ok(device_close(&site.fixture.memory->device));
}
END_TEST

/* It goes on after a failure, as no step may rely on the one before. Returns the first. */
static int replace_the_dictionary(struct fixture *fixture)
{
    struct volume *volume = NULL;
    int result = volume_open(&fixture->memory->device, &fixture->options, &volume);
    if (result < 0)
        return result;
    result = dictionary_install(volume, text(1, 100, (size_t)LINES * LINE));
    result = first_error(result, recompress_all(volume));
    result = first_error(result, dictionary_retire(volume, NULL, NULL));
    result = first_error(result, dictionary_settle(volume));
    return first_error(result, volume_close(volume));
}

static bool keeps_all_files(void *context, struct memory_device *image, struct cut cut)
{
    struct fixture fixture = *(const struct fixture *)context;
    (void)cut;
    fixture.memory = image;
    fixture.options.store.read_only = true;
    fixture_check(&fixture);
    fixture_open(&fixture);
    const uint32_t readable = count_readable(fixture.volume, 1);
    fixture_close(&fixture);
    return readable == FILES;
}

START_TEST(replacing_a_dictionary_can_be_cut_anywhere)
{
    struct rng rng = rng_start(__func__, 0);
    struct fixture fixture = start_with_files();
    uint64_t states = 0;
    fixture_close(&fixture);
    struct recording *recording = recording_start(fixture.memory);
    ck_ok(replace_the_dictionary(&fixture));
    ck_assert(recording_cut_everywhere(recording, &rng, long_mode() ? 20 : 1, keeps_all_files,
                                       &fixture, &states));
    ck_assert_uint_gt(states, FILES);
    ck_ok(device_close(&fixture.memory->device));
}
END_TEST

START_TEST(replacing_a_dictionary_can_fail_anywhere)
{
    struct fixture original = start_with_files();
    fixture_close(&original);
    original.options.store.reporter.emit = NULL;
    for (uint64_t n = 1, fired = true; fired; n += long_mode() ? 1 : 1 + n / 30) {
        struct fixture fixture = original;
        struct fault fault = {.kind = _i, .countdown = n};
        fixture.memory = memory_device_clone(original.memory);
        fault_arm(&fault, fixture.memory);
        const int result = replace_the_dictionary(&fixture);
        fired = fault_disarm(&fault, fixture.memory);
        ck_assert_msg(result == 0 || (fired && (fault_explains(result) || result == -EUCLEAN)),
                      "%d at %" PRIu64, result, n);
        ck_assert(keeps_all_files(&fixture, fixture.memory, (struct cut){0}));
        ck_ok(device_close(&fixture.memory->device));
    }
    ck_ok(device_close(&original.memory->device));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, the_compressed_size_decides_and_a_cold_file_takes_one_read);
    tcase_add_test(tests, an_append_leaves_the_frame_alone_and_is_packed_later);
    tcase_add_test(tests, a_truncation_never_takes_more_space);
    tcase_add_test(tests, random_bytes_are_stored_as_they_are);
    tcase_add_test(tests, a_slim_inode_keeps_every_time_and_owner);
    tcase_add_test(tests, feature_bits_follow_what_the_image_holds);
    tcase_add_test(tests, an_old_dictionary_stays_while_a_file_needs_it);
    tcase_add_test(tests, a_rename_does_not_hide_a_file_from_the_retiring_scan);
    tcase_add_loop_test(tests, losing_a_copy_loses_no_file, 0, 4);
    tcase_add_test(tests, no_page_is_needed_to_find_the_dictionaries);
    tcase_add_test(tests, losing_both_copies_loses_only_what_needs_them);
    tcase_add_loop_test(tests, a_frame_that_claims_a_huge_size_is_damage, 0, 4);
    tcase_add_test(tests, replacing_a_dictionary_can_be_cut_anywhere);
    tcase_add_loop_test(tests, replacing_a_dictionary_can_fail_anywhere, 0, FAULT_KINDS);
}
