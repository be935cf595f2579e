/* Damage made in code, what the checker and the volume say about it, and that a repair ends it. */
#include <stdio.h>

#include "fs/volume/names/each.h"
#include "tests/support/fault.h"
#include "tests/support/power_cut.h"
#include "tests/support/site.h"

struct expectation {
    const char *path;
    bool lossless; /* the damage as a whole, with the other problems that it brings */
};

static const struct expectation expectations[CHECK_PROBLEMS] = {
    [CHECK_BAD_SUPERBLOCK] = {"", true},
    [CHECK_BAD_CATALOG] = {"", true},
    [CHECK_TRUNCATED] = {"", false},
    [CHECK_BAD_LOG] = {"", false},
    [CHECK_BAD_PAGE] = {"", false},
    [CHECK_BAD_RUN] = {"", false},
    [CHECK_LOST_CHANGE] = {"/a/b/file", false},
    [CHECK_MISPLACED_RECORD] = {"", true},
    [CHECK_STORE_COUNT] = {"", true},
    [CHECK_LEAKED_SPACE] = {"", true},
    [CHECK_BAD_DICTIONARY_COPY] = {"", true},
    [CHECK_LOST_DICTIONARIES] = {"", false},
    [CHECK_MALFORMED_RECORD] = {"/a/b/file", false},
    [CHECK_NO_ROOT] = {"/", false},
    [CHECK_NAME_HASH] = {"/a/b/file", true},
    [CHECK_BAD_ORPHAN] = {"", false},
    [CHECK_SHARED_NUMBER] = {"/a/b/file", false},
    [CHECK_TOTALS] = {"", true},
    [CHECK_LOST_ENTRIES] = {"/a/b", false},
    [CHECK_ENTRY_COUNT] = {"/a/b", true},
    [CHECK_SUBDIRECTORY_COUNT] = {"/a/b", true},
    [CHECK_LOST_DIRECTORY] = {"", false},
    [CHECK_CYCLE] = {"<directory 2>/a", false},
    [CHECK_DANGLING_LINK] = {"/a/twin", false},
    [CHECK_LINK_COUNT] = {"/twin", true},
    [CHECK_DAMAGED_ORPHAN] = {"", true},
    [CHECK_STRAY_RECORD] = {"", false},
    [CHECK_LOST_INODE] = {"", false},
    [CHECK_BAD_XATTR] = {"/a/b/file", false},
    [CHECK_XATTR_COUNT] = {"/a/b/file", false},
    [CHECK_DAMAGED_LINK] = {"/a/twin", false},
    [CHECK_BAD_DATA] = {"/a/b/file", false},
    [CHECK_MISSING_DATA] = {"/a/b/file", false},
    [CHECK_STORED_BYTES] = {"/a/b/file", false},
    [CHECK_SHARED_SPACE] = {"", true},
    [CHECK_UNFINISHED_REPAIR] = {"", true},
};

START_TEST(each_problem_is_found_named_and_repaired)
{
    const enum check_problem problem = (enum check_problem)_i;
    struct site site;
    struct transcript said = {0};
    char line[80];
    ck_assert_ptr_nonnull(expectations[problem].path);
    (void)snprintf(line, sizeof line, "%s %s:", check_describe(problem)->name,
                   expectations[problem].path);
    site_build_damaged(&site, problem);
    ck_assert_int_eq(run_fsck(&site.fixture, REPAIR_NOTHING, &said), 4);
    ck_contains(said.text, line);
    ck_assert_int_eq(run_fsck(&site.fixture, REPAIR_ALL, &said), 1);
    ck_contains(said.text, line);
    ck_assert_int_eq(run_fsck(&site.fixture, REPAIR_ALL, &said), 0);
    fixture_open(&site.fixture);
    must_make(site.fixture.volume, VOLUME_ROOT, "new", S_IFDIR);
    fixture_finish(&site.fixture);
}
END_TEST

START_TEST(preening_repairs_only_what_loses_nothing)
{
    struct site site;
    struct transcript said = {0};
    site_build_damaged(&site, (enum check_problem)_i);
    const enum repair_status status = run_fsck(&site.fixture, REPAIR_LOSSLESS, &said);
    ck_assert_msg(status == (expectations[_i].lossless ? 1 : 4), "%d after\n%s", status, said.text);
    if (expectations[_i].lossless && _i != CHECK_DAMAGED_ORPHAN) {
        uint8_t bytes[SITE_BYTES];
        fixture_open(&site.fixture);
        struct volume *volume = site.fixture.volume;
        const uint64_t a = must_find(volume, VOLUME_ROOT, "a");
        must_contain(volume, must_find(volume, must_find(volume, a, "b"), "file"), SITE_OFFSET,
                     memset(bytes, 'D', sizeof bytes), sizeof bytes);
        must_contain(volume, must_find(volume, a, "twin"), 0, memset(bytes, 'T', sizeof bytes),
                     sizeof bytes);
        fixture_close(&site.fixture);
    }
    ck_ok(device_close(&site.fixture.memory->device));
}
END_TEST

struct uncut {
    struct fixture fixture;
    struct transcript said;
};

static bool rerun_loses_no_more(void *context, struct memory_device *crashed, struct cut cut)
{
    const struct uncut *uncut = context;
    const struct check_summary *expected = &uncut->said.outcome.last;
    struct fixture fixture = {.options = uncut->fixture.options, .memory = crashed};
    struct transcript said = {0};
    (void)cut;
    ck_assert_int_le(run_fsck(&fixture, REPAIR_ALL, &said), 1);
    ck_assert_uint_ge(said.outcome.last.files, expected->files);
    ck_assert_uint_eq(said.outcome.last.directories, expected->directories);
    ck_assert_uint_ge(said.outcome.last.data_bytes, expected->data_bytes);
    ck_assert_msg(uncut->said.outcome.loses_data || !said.outcome.loses_data, "%s", said.text);
    return true;
}

START_TEST(each_repair_can_be_cut_anywhere)
{
    struct rng rng = rng_start(__func__, (uint64_t)_i);
    struct site site;
    uint64_t states = 0;
    site_build_damaged(&site, (enum check_problem)_i);
    struct uncut uncut = {.fixture = site.fixture};
    struct recording *recording = recording_start(site.fixture.memory);
    ck_assert_int_eq(run_fsck(&site.fixture, REPAIR_ALL, &uncut.said), 1);
    ck_assert(recording_cut_everywhere(recording, &rng, long_mode() ? 20 : 1, rerun_loses_no_more,
                                       &uncut, &states));
    ck_assert_uint_gt(states, 0);
    ck_ok(device_close(&site.fixture.memory->device));
}
END_TEST

/* A failed read is left out, since it is damage. */
START_TEST(each_repair_can_fail_anywhere)
{
    struct site site;
    site_build_damaged(&site, (enum check_problem)_i);
    struct uncut uncut = {.fixture = site.fixture};
    const struct repair_options options = {.check.store = site.fixture.options.store,
                                           .mode = REPAIR_ALL};
    uncut.fixture.memory = memory_device_clone(site.fixture.memory);
    ck_assert_int_eq(run_fsck(&uncut.fixture, REPAIR_ALL, &uncut.said), 1);
    for (uint32_t kind = MEMORY_WRITE; kind < FAULT_KINDS; kind++) {
        for (uint64_t n = 1, fired = true; fired; n += long_mode() ? 1 : 1 + n / 6) {
            struct memory_device *image = memory_device_clone(site.fixture.memory);
            struct fault fault = {.kind = kind, .countdown = n};
            struct repair_outcome outcome;
            fault_arm(&fault, image);
            const int result = repair_volume(&image->device, &options, &outcome);
            fired = fault_disarm(&fault, image);
            ck_assert(result == 0 ? outcome.status == REPAIR_DONE : fired && outcome.status >= 4);
            rerun_loses_no_more(&uncut, image, (struct cut){0});
            ck_ok(device_close(&image->device));
        }
    }
    ck_ok(device_close(&uncut.fixture.memory->device));
    ck_ok(device_close(&site.fixture.memory->device));
}
END_TEST

static void read_the_file(struct volume *volume, int results[4])
{
    struct volume_attr attr;
    uint8_t bytes[SITE_BYTES];
    size_t length;
    const uint64_t directory = must_find(volume, must_find(volume, VOLUME_ROOT, "a"), "b");
    results[0] = volume_lookup(volume, directory, NAME("file"), &attr);
    if (results[0] < 0 || !S_ISREG(attr.mode))
        return;
    results[1] = volume_read(volume, attr.ino, SITE_OFFSET, bytes, sizeof bytes, &length);
    results[2] = volume_getxattr(volume, attr.ino, NAME("user.x"), bytes, sizeof bytes, &length);
    results[3] = volume_listxattr(volume, attr.ino, (char *)bytes, sizeof bytes, &length);
}

/* The store's checksums are right here, so only the volume's decoders stand in the way. */
START_TEST(garbled_records_give_eio_and_are_repaired)
{
    struct rng rng = rng_start(__func__, 0);
    uint32_t refusals = 0;
    for (uint32_t round = 0; round < 300; round++) {
        struct site site;
        size_t length;
        site_build(&site);
        const struct key keys[] = {site_entry(&site, INO_B, "file"), key_of_segment(INO_FILE, 1),
                                   key_of_xattr(INO_FILE, NAME("user.x"))};
        const struct slice key = key_slice(&keys[round % 3]);
        ck_ok(store_get(site.store, key, site.record, sizeof site.record, &length));
        site.record[rng_below(&rng, length)] = (uint8_t)rng_next(&rng);
        store_batch_put(site.batch, key, slice_of(site.record, length - (round % 7 == 0)));
        site_seal(&site);

        int results[4] = {0};
        struct transcript said = {0};
        run_fsck(&site.fixture, REPAIR_NOTHING, &said);
        fixture_open(&site.fixture);
        read_the_file(site.fixture.volume, results);
        for (uint32_t i = 0; i < 4; i++) {
            ck_assert(results[i] == 0 || said.outcome.found > 0);
            refusals += results[i] == -EIO;
        }
        fixture_close(&site.fixture);
        const int expected = said.outcome.found > 0;
        ck_assert_int_eq(run_fsck(&site.fixture, REPAIR_ALL, &said), expected);
        ck_ok(device_close(&site.fixture.memory->device));
    }
    ck_assert_uint_ge(refusals, 150);
}
END_TEST

static int count_entry(void *count, const char *name, const struct volume_attr *attr)
{
    (void)name;
    (void)attr;
    ++*(uint32_t *)count;
    return 0;
}

START_TEST(a_listing_gives_all_that_precedes_damage)
{
    const struct key last = key_of_name(INO_A, NAME_HASH_MAX, NAME("last"));
    struct site site;
    uint32_t count = 0;
    site_build(&site);
    store_batch_put(site.batch, key_slice(&last), NAME("\x02nonsense"));
    site_seal(&site);
    fixture_open(&site.fixture);
    struct volume *volume = site.fixture.volume;
    ck_assert_int_eq(
        volume_each(volume, must_find(volume, VOLUME_ROOT, "a"), true, count_entry, &count), -EIO);
    ck_assert_uint_eq(count, 2);
    fixture_close(&site.fixture);
    ck_ok(device_close(&site.fixture.memory->device));
}
END_TEST

START_TEST(a_link_to_nothing_is_damage_and_not_a_missing_name)
{
    struct site site;
    struct volume_attr attr;
    site_build_damaged(&site, CHECK_DANGLING_LINK);
    fixture_open(&site.fixture);
    ck_assert_int_eq(volume_lookup(site.fixture.volume, VOLUME_ROOT, NAME("twin"), &attr), -EIO);
    fixture_close(&site.fixture);
    ck_ok(device_close(&site.fixture.memory->device));
}
END_TEST

START_TEST(senseless_settings_do_not_open)
{
    struct site site;
    struct volume *volume;
    site_build_damaged(&site, CHECK_TOTALS);
    ck_assert_int_eq(volume_open(&site.fixture.memory->device, &site.fixture.options, &volume),
                     -EUCLEAN);
    ck_ok(device_close(&site.fixture.memory->device));
}
END_TEST

START_TEST(the_fields_of_a_later_version_are_kept)
{
    struct site site;
    struct volume_attr attr;
    site_build(&site);
    const struct key key = site_entry(&site, INO_B, "file");
    site_take(&site, key)->extra = NAME("sixteen bytes ..");
    site_put(&site, key);
    site_seal(&site);
    fixture_open(&site.fixture);
    struct volume *volume = site.fixture.volume;
    must_find(volume, must_find(volume, must_find(volume, VOLUME_ROOT, "a"), "b"), "file");
    must_write(volume, INO_FILE, 0, "x", 1);
    ck_ok(volume_link(volume, INO_FILE, VOLUME_ROOT, NAME("second"), &attr));
    fixture_close(&site.fixture);
    fixture_check(&site.fixture);
    site_open(&site);
    ck_assert(slice_equal(site_take(&site, key_of(KEY_INODE, INO_FILE))->extra,
                          NAME("sixteen bytes ..")));
    site_seal(&site);
    ck_ok(device_close(&site.fixture.memory->device));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, each_problem_is_found_named_and_repaired, 0, CHECK_PROBLEMS);
    tcase_add_loop_test(tests, preening_repairs_only_what_loses_nothing, 0, CHECK_PROBLEMS);
    tcase_add_loop_test(tests, each_repair_can_be_cut_anywhere, 0, CHECK_PROBLEMS);
    tcase_add_loop_test(tests, each_repair_can_fail_anywhere, 0, CHECK_PROBLEMS);
    tcase_add_test(tests, garbled_records_give_eio_and_are_repaired);
    tcase_add_test(tests, a_listing_gives_all_that_precedes_damage);
    tcase_add_test(tests, a_link_to_nothing_is_damage_and_not_a_missing_name);
    tcase_add_test(tests, senseless_settings_do_not_open);
    tcase_add_test(tests, the_fields_of_a_later_version_are_kept);
}
