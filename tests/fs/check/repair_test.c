/* What each kind of repair leaves, and what it says. */
#include <stdlib.h>

#include "tests/support/site.h"

/* Leaves the volume open. */
static struct volume *repair(struct fixture *fixture, struct transcript *said)
{
    ck_assert_int_eq(run_fsck(fixture, REPAIR_ALL, said), 1);
    fixture_open(fixture);
    return fixture->volume;
}

/* The inode at a path from the root, or 0. */
static uint64_t at(struct volume *volume, const char *path)
{
    struct volume_attr attr = {.ino = VOLUME_ROOT};
    for (size_t length; *path == '/'; path += length) {
        length = strcspn(++path, "/");
        if (volume_lookup(volume, attr.ino, slice_of(path, length), &attr) < 0)
            return 0;
    }
    return attr.ino;
}

static void must_have_run(struct volume *volume, const char *path, uint64_t offset, int letter,
                          size_t length)
{
    uint8_t bytes[SITE_BYTES];
    ck_assert_msg(at(volume, path) != 0, "no %s", path);
    must_contain(volume, at(volume, path), offset, memset(bytes, letter, length), length);
}

static void flip_bytes_of(struct memory_device *memory, const uint8_t *bytes)
{
    uint8_t *found = memmem(memory->bytes, memory->size, bytes, 16);
    ck_assert_ptr_nonnull(found);
    *found ^= 1;
}

static void fill_up(struct volume *volume, struct slice bytes)
{
    const uint64_t ino = must_make(volume, VOLUME_ROOT, "filler", S_IFREG);
    size_t done;
    for (uint64_t offset = 0; volume_write(volume, ino, offset, bytes, &done) == 0;)
        offset += done;
}

/* One bad piece; more than a segment has extents for; one on a full image. */
START_TEST(a_damaged_file_leaves_its_path_and_keeps_its_sound_pieces)
{
    enum {
        PIECE = 4096,
        SIZE = 2 * SEGMENT_BYTES
    };
    struct rng rng = rng_start(__func__, (uint64_t)_i);
    struct fixture fixture = fixture_tiny();
    struct transcript said = {0};
    uint8_t *bytes = random_bytes(&rng, SIZE);
    fixture.format.store.size_limit = _i == 2 ? 4 * SEGMENT_BYTES : 0;
    fixture_start(&fixture);
    must_write(fixture.volume, must_make(fixture.volume, VOLUME_ROOT, "f", S_IFREG | 04755), 0,
               bytes, SIZE);
    if (_i == 2)
        fill_up(fixture.volume, slice_of(bytes, PIECE));
    fixture_close(&fixture);
    for (uint32_t i = 0; i < (_i == 1 ? 40 : 1); i++) {
        uint8_t *piece = bytes + SEGMENT_BYTES + (2 * i + 1) * PIECE;
        flip_bytes_of(fixture.memory, piece);
        memset(piece, 0, PIECE);
    }
    fixture.options.store.reporter.emit = NULL;
    struct volume *volume = repair(&fixture, &said);
    ck_contains(said.text, "bad-data /f: bytes 1052672 to 1056767\n");
    ck_contains(said.text, "moved /f /lost+found/#2.damaged.f\n");
    ck_assert_uint_eq(at(volume, "/f"), 0);
    must_contain(volume, at(volume, "/lost+found/#2.damaged.f"), 0, bytes, SIZE);
    ck_assert_uint_eq(must_stat(volume, 2).mode, S_IFREG | 0755);
    fixture_finish(&fixture);
    free(bytes);
}
END_TEST

START_TEST(a_missing_segment_is_never_taken_for_a_hole)
{
    struct site site;
    struct transcript said = {0};
    site_build_damaged(&site, CHECK_MISSING_DATA);
    struct volume *volume = repair(&site.fixture, &said);
    ck_contains(said.text, "missing-data /a/b/file: bytes 1048576 to 1051575");
    ck_assert_uint_eq(at(volume, "/a/b/file"), 0);
    must_have_run(volume, "/lost+found/#4.damaged.file", SITE_OFFSET, 'D', 2000);
    fixture_finish(&site.fixture);
}
END_TEST

START_TEST(every_name_of_a_damaged_file_goes)
{
    struct site site;
    struct transcript said = {0};
    site_build_damaged(&site, CHECK_DAMAGED_LINK);
    struct volume *volume = repair(&site.fixture, &said);
    ck_contains(said.text, "damaged-link /twin:");
    ck_contains(said.text, "damaged-link /a/twin:");
    ck_assert_uint_eq(at(volume, "/twin") + at(volume, "/a/twin"), 0);
    ck_assert_uint_eq(at(volume, "/lost+found/#5.damaged.twin"), INO_TWIN);
    ck_assert_uint_eq(at(volume, "/lost+found/#5.damaged~1.twin"), INO_TWIN);
    fixture_finish(&site.fixture);
}
END_TEST

/* With one name, and with two. */
START_TEST(a_damaged_symlink_becomes_a_file)
{
    struct fixture fixture = fixture_tiny();
    struct transcript said = {0};
    struct volume_attr attr;
    char target[3000];
    const struct volume_new what = {.mode = S_IFLNK,
                                    .target = slice_of(memset(target, 'S', 3000), 3000)};
    fixture_start(&fixture);
    ck_ok(volume_make(fixture.volume, &fixture_caller, VOLUME_ROOT, NAME("s"), &what, &attr));
    if (_i == 1)
        ck_ok(volume_link(fixture.volume, attr.ino, VOLUME_ROOT, NAME("t"), &attr));
    fixture_close(&fixture);
    flip_run_of(fixture.memory, "SSSSSSSS");
    struct volume *volume = repair(&fixture, &said);
    ck_assert_uint_eq(at(volume, "/s") + at(volume, "/t"), 0);
    attr = must_stat(volume, at(volume, "/lost+found/#2.damaged.s"));
    ck_assert(S_ISREG(attr.mode) && attr.links == 1U + (uint32_t)_i);
    fixture_finish(&fixture);
}
END_TEST

START_TEST(a_damaged_xattr_goes_alone)
{
    struct site site;
    struct transcript said = {0};
    size_t length;
    site_build_damaged(&site, CHECK_BAD_XATTR);
    struct volume *volume = repair(&site.fixture, &said);
    ck_assert_str_eq(said.text, "bad-xattr /a/b/file: user.x\n");
    must_have_run(volume, "/a/b/file", SITE_OFFSET, 'D', SITE_BYTES);
    ck_assert_int_eq(volume_getxattr(volume, INO_FILE, NAME("user.x"), NULL, 0, &length), -ENODATA);
    ck_assert_uint_eq(at(volume, "/lost+found"), 0);
    fixture_finish(&site.fixture);
}
END_TEST

START_TEST(a_subtree_survives_the_loss_of_its_top)
{
    static const struct {
        enum check_problem problem;
        const char *path;
    } cases[] = {{CHECK_LOST_DIRECTORY, "/lost+found/#2/b/file"},
                 {CHECK_CYCLE, "/lost+found/#2.a/b/file"},
                 {CHECK_NO_ROOT, "/a/b/file"}};
    struct site site;
    struct transcript said = {0};
    site_build_damaged(&site, cases[_i].problem);
    must_have_run(repair(&site.fixture, &said), cases[_i].path, SITE_OFFSET, 'D', SITE_BYTES);
    ck_assert_uint_eq(fixture_finish(&site.fixture).files, 2);
}
END_TEST

START_TEST(segments_and_xattrs_outlive_their_inode)
{
    struct site site;
    struct transcript said = {0};
    size_t length;
    site_build_damaged(&site, CHECK_LOST_INODE);
    struct volume *volume = repair(&site.fixture, &said);
    ck_contains(said.text, "lost-entries /a/b: entries: 1 recorded, 0 found\n");
    ck_assert_uint_eq(at(volume, "/a/b"), INO_B);
    must_have_run(volume, "/lost+found/#4.damaged", SEGMENT_BYTES, 'D', SITE_BYTES - 2000);
    ck_ok(volume_getxattr(volume, INO_FILE, NAME("user.x"), NULL, 0, &length));
    fixture_finish(&site.fixture);
}
END_TEST

START_TEST(a_file_without_names_is_found_even_if_lost_and_found_is_taken)
{
    struct site site;
    struct transcript said = {0};
    site_build(&site);
    site_erase(&site, site_entry(&site, VOLUME_ROOT, "twin"));
    site_erase(&site, site_entry(&site, INO_A, "twin"));
    site_take(&site, site_entry(&site, INO_B, "file"));
    site_put(&site, site_entry(&site, VOLUME_ROOT, "lost+found"));
    site_seal(&site);
    struct volume *volume = repair(&site.fixture, &said);
    must_have_run(volume, "/lost+found.1/#5", 0, 'T', SITE_BYTES);
    must_have_run(volume, "/lost+found", SITE_OFFSET, 'D', SITE_BYTES);
    fixture_finish(&site.fixture);
}
END_TEST

/* As after a lost rename. The windows are of 1, 2 and 3 numbers, and of all. */
START_TEST(two_files_with_one_number_both_keep_their_data)
{
    struct site site;
    struct transcript said = {.number_window = (uint64_t)_i};
    site_build(&site);
    site_take(&site, site_entry(&site, INO_B, "file"));
    site_put(&site, site_entry(&site, INO_B, "file"));
    site.inode.attr.ctime.seconds++;
    site_put(&site, site_entry(&site, INO_A, "renamed"));
    site_seal(&site);
    struct volume *volume = repair(&site.fixture, &said);
    ck_contains(said.text, "shared-number /a/b/file:");
    ck_assert_uint_eq(at(volume, "/a/renamed"), INO_FILE);
    must_have_run(volume, "/lost+found/#7.damaged.file", SITE_OFFSET, 'D', SITE_BYTES);
    ck_ok(volume_unlink(volume, at(volume, "/lost+found"), NAME("#7.damaged.file")));
    fixture_reopen(&site.fixture);
    must_have_run(site.fixture.volume, "/a/renamed", SITE_OFFSET, 'D', SITE_BYTES);
    fixture_finish(&site.fixture);
}
END_TEST

START_TEST(a_live_file_on_the_orphan_list_is_not_removed)
{
    struct site site;
    struct transcript said = {0};
    site_build(&site);
    site_take(&site, site_entry(&site, INO_B, "file"));
    site_put(&site, site_entry(&site, INO_B, "file"));
    site.inode.attr.links = 0;
    site_put(&site, key_of(KEY_ORPHAN, INO_FILE));
    store_batch_set_register(site.batch, REGISTER_ORPHANS, 1);
    site_seal(&site);
    must_have_run(repair(&site.fixture, &said), "/a/b/file", SITE_OFFSET, 'D', SITE_BYTES);
    ck_assert(!said.outcome.loses_data);
    fixture_finish(&site.fixture);
}
END_TEST

START_TEST(a_misfiled_name_never_replaces_the_right_one)
{
    struct site site;
    struct transcript said = {0};
    site_build(&site);
    site_take(&site, site_entry(&site, INO_B, "file"));
    site_put(&site, key_of_name(INO_A, 77, NAME("twin")));
    site_seal(&site);
    struct volume *volume = repair(&site.fixture, &said);
    must_have_run(volume, "/a/twin", 0, 'T', SITE_BYTES);
    must_have_run(volume, "/lost+found/#4.twin", SITE_OFFSET, 'D', SITE_BYTES);
    fixture_finish(&site.fixture);
}
END_TEST

START_TEST(a_linked_file_that_loses_its_number_keeps_its_data)
{
    struct site site;
    struct transcript said = {0};
    site_build(&site);
    const struct key key = site_entry(&site, INO_A, "b");
    site_take(&site, key)->attr.ino = INO_TWIN;
    site_put(&site, key);
    site_seal(&site);
    struct volume *volume = repair(&site.fixture, &said);
    must_have_run(volume, "/lost+found/#7", 0, 'T', SITE_BYTES);
    must_have_run(volume, "/lost+found/#3/file", SITE_OFFSET, 'D', SITE_BYTES);
    fixture_finish(&site.fixture);
}
END_TEST

START_TEST(a_damaged_file_without_names_is_marked_and_disarmed)
{
    struct site site;
    struct transcript said = {0};
    site_build(&site);
    site_erase(&site, site_entry(&site, VOLUME_ROOT, "twin"));
    site_erase(&site, site_entry(&site, INO_A, "twin"));
    site_take(&site, key_of(KEY_INODE, INO_TWIN))->attr.mode = S_IFREG | 06755;
    site_put(&site, key_of(KEY_INODE, INO_TWIN));
    site_seal(&site);
    flip_run_of(site.fixture.memory, "TTTTTTTT");
    struct volume *volume = repair(&site.fixture, &said);
    ck_assert_uint_eq(at(volume, "/lost+found/#5.damaged"), INO_TWIN);
    ck_assert_uint_eq(must_stat(volume, INO_TWIN).mode, S_IFREG | 0755);
    fixture_finish(&site.fixture);
}
END_TEST

/* Its size ends inside its first segment's data, or at the end of that segment. */
START_TEST(data_past_the_end_is_cut_off)
{
    const uint32_t kept = _i == 0 ? 1000 : SEGMENT_BYTES - SITE_OFFSET;
    struct site site;
    struct transcript said = {0};
    site_build(&site);
    const struct key key = site_entry(&site, INO_B, "file");
    site_take(&site, key)->attr.size = SITE_OFFSET + kept;
    site_put(&site, key);
    site_seal(&site);
    struct volume *volume = repair(&site.fixture, &said);
    ck_contains(said.text, "stored-bytes /a/b/file: extents lie past the end");
    must_have_run(volume, "/lost+found/#4.damaged.file", SITE_OFFSET, 'D', kept);
    must_truncate(volume, INO_FILE, SITE_OFFSET + SITE_BYTES);
    must_have_run(volume, "/lost+found/#4.damaged.file", SITE_OFFSET + kept, 0, SITE_BYTES - kept);
    fixture_finish(&site.fixture);
}
END_TEST

/* A key of no kind, one that is cut short, and a trim that would have hidden the file's data. */
START_TEST(a_record_that_means_nothing_goes_alone)
{
    const struct key keys[] = {key_of(KEY_XATTR + 1, INO_FILE), key_of(KEY_NAME, INO_B),
                               key_of(KEY_TRIM, INO_FILE)};
    struct site site;
    struct transcript said = {0};
    site_build(&site);
    store_batch_put(site.batch, key_slice(&keys[_i]), NAME("\1\2\3"));
    store_batch_set_register(site.batch, REGISTER_TRIMS, _i == 2);
    site_seal(&site);
    struct volume *volume = repair(&site.fixture, &said);
    ck_contains(said.text, "malformed-record");
    must_have_run(volume, "/a/b/file", SITE_OFFSET, 'D', SITE_BYTES);
    ck_assert_uint_eq(at(volume, "/lost+found"), 0);
    fixture_finish(&site.fixture);
}
END_TEST

START_TEST(one_answer_covers_the_whole_repair)
{
    struct site site;
    struct transcript said = {.answers = "ny"};
    site_build_damaged(&site, _i == 0 ? CHECK_MALFORMED_RECORD : CHECK_LINK_COUNT);
    ck_assert_int_eq(run_fsck(&site.fixture, REPAIR_ASKING, &said), 4);
    ck_assert_int_eq(run_fsck(&site.fixture, REPAIR_ASKING, &said), 1);
    ck_assert_int_eq(run_fsck(&site.fixture, REPAIR_ASKING, &said), 0);
    ck_ok(device_close(&site.fixture.memory->device));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_damaged_file_leaves_its_path_and_keeps_its_sound_pieces, 0, 3);
    tcase_add_test(tests, a_missing_segment_is_never_taken_for_a_hole);
    tcase_add_test(tests, every_name_of_a_damaged_file_goes);
    tcase_add_loop_test(tests, a_damaged_symlink_becomes_a_file, 0, 2);
    tcase_add_test(tests, a_damaged_xattr_goes_alone);
    tcase_add_loop_test(tests, a_subtree_survives_the_loss_of_its_top, 0, 3);
    tcase_add_test(tests, segments_and_xattrs_outlive_their_inode);
    tcase_add_test(tests, a_file_without_names_is_found_even_if_lost_and_found_is_taken);
    tcase_add_loop_test(tests, two_files_with_one_number_both_keep_their_data, 0, 4);
    tcase_add_test(tests, a_live_file_on_the_orphan_list_is_not_removed);
    tcase_add_test(tests, a_misfiled_name_never_replaces_the_right_one);
    tcase_add_test(tests, a_linked_file_that_loses_its_number_keeps_its_data);
    tcase_add_test(tests, a_damaged_file_without_names_is_marked_and_disarmed);
    tcase_add_loop_test(tests, data_past_the_end_is_cut_off, 0, 2);
    tcase_add_loop_test(tests, a_record_that_means_nothing_goes_alone, 0, 3);
    tcase_add_loop_test(tests, one_answer_covers_the_whole_repair, 0, 2);
}
