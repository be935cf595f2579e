/* A merge costs no file that it was to replace, leaks nothing, and touches each group once. */
#include <stdio.h>
#include <stdlib.h>

#include "fs/transfer/image/bulk_sink.h"
#include "fs/volume/names/path.h"
#include "tests/support/fault.h"
#include "tests/support/power_cut.h"
#include "tests/support/volume_fixture.h"

enum {
    OLD = 1,
    NEW = 2,
    FILE_BYTES_MAX = (1 << 20) + 5000,
    OLD_FILES = 24,
    ALL_FILES = 32,
};

/* Files from <= i < to. Half of them have `large` bytes, and the last one `last` if that is set. */
struct file_set {
    uint32_t version;
    uint32_t from;
    uint32_t to;
    uint32_t large;
    uint32_t last;
    uint32_t linked;   /* so many of the first get a second name */
    const char *extra; /* a path for one more file */
};

static char problems[256];

static void note_problem(void *context, struct slice path, const char *cause)
{
    (void)context;
    snprintf(problems, sizeof problems, "%.*s: %s", (int)path.length, path.data, cause);
}

static struct slice path_of(uint32_t i)
{
    static char path[32];
    return slice_of(path, (size_t)sprintf(path, "d%u/f%u", i % 2, i));
}

static struct slice contents_of(const struct file_set *set, uint32_t i)
{
    static uint8_t bytes[FILE_BYTES_MAX];
    const size_t length = i + 1 == set->to && set->last > 0                         ? set->last
                          : (i % 4 == 0 || i % 4 == set->version) && set->large > 0 ? set->large
                                                                                    : 100;
    rng_fill(&(struct rng){(uint64_t)set->version << 32 | i}, bytes, length);
    return slice_of(bytes, length);
}

static int send_file(struct sink *sink, struct slice path, struct slice link, struct slice bytes)
{
    const struct transfer_entry entry = {
        .path = path, .hard_link = link, .attr = {.mode = S_IFREG | 0644, .size = bytes.length}};
    int error = sink->ops->begin(sink, &entry);
    if (error == 0 && bytes.length > 0)
        error = sink->ops->data(sink, 0, bytes);
    if (error == 0 && bytes.length > 1000)
        error = sink->ops->xattr(sink, NAME("user.long"), slice_of(bytes.data, 1000));
    return error == 0 ? sink->ops->end(sink, true) : error;
}

/* `ended` counts the files that were complete. */
static int send_set(struct volume *volume, const struct file_set *set, bool loads, uint32_t *ended)
{
    static const struct transfer_listener listener = {.problem = note_problem};
    const struct store_load_options options = {.memory_bytes = 4 << 20, .threads = 1};
    struct sink *sink = NULL;
    int error = loads ? bulk_sink_create(volume, &options, NULL, &listener, &sink)
                      : bulk_sink_create_merging(volume, &options, &listener, &sink);
    for (*ended = 0; error == 0 && set->from + *ended < set->to; *ended += error == 0)
        error = send_file(sink, path_of(set->from + *ended), slice_empty(),
                          contents_of(set, set->from + *ended));
    if (error == 0 && set->extra != NULL)
        error = send_file(sink, NAME(set->extra), slice_empty(), NAME("extra"));
    for (uint32_t i = 0; error == 0 && i < set->linked; i++) {
        char link[32];
        sprintf(link, "link%u", i);
        error = send_file(sink, NAME(link), path_of(set->from + i), slice_empty());
    }
    if (sink != NULL)
        error = first_error(error, sink->ops->finish(sink));
    sink_destroy(sink);
    return error;
}

static void must_send(struct fixture *fixture, const struct file_set *set, bool loads)
{
    uint32_t ended;
    ck_ok(send_set(fixture->volume, set, loads, &ended));
}

/* 1 if the file is the set's, 0 if it is another, or an error. */
static int holds(struct volume *volume, const struct file_set *set, uint32_t i)
{
    static uint8_t found[FILE_BYTES_MAX];
    struct volume_attr attr;
    size_t length = 0;
    int error = path_resolve(volume, path_of(i), false, &attr);
    if (error < 0)
        return error;
    error = volume_read(volume, attr.ino, 0, found, sizeof found, &length);
    volume_forget(volume, attr.ino, 1);
    return error < 0 ? error : slice_equal(slice_of(found, length), contents_of(set, i));
}

struct replacement {
    struct fixture fixture;
    struct file_set old;
    struct file_set new;
};

/* The first `ended` files must be new, and the rest old or new. */
static bool is_old_or_new(const struct replacement *run, struct volume *volume, uint32_t ended)
{
    for (uint32_t i = 0; i < run->new.to; i++) {
        const int is_new = holds(volume, &run->new, i);
        if (is_new != 1 &&
            (i < ended || (i < run->old.to ? holds(volume, &run->old, i) != 1 : is_new != -ENOENT)))
            return false;
    }
    return true;
}

static struct replacement start_replacement(uint32_t last)
{
    struct replacement run = {
        .fixture = fixture_tiny(),
        .old = {.version = OLD, .to = OLD_FILES, .large = 2000, .linked = 2},
        .new = {.version = NEW, .to = ALL_FILES, .large = 2000, .last = last, .linked = 3}};
    fixture_start(&run.fixture);
    must_send(&run.fixture, &run.old, false);
    fixture_reopen(&run.fixture);
    return run;
}

static bool survives(void *context, struct memory_device *crashed, struct cut cut)
{
    const struct replacement *run = context;
    struct fixture fixture = run->fixture;
    fixture.memory = crashed;
    fixture_check(&fixture);
    fixture_open(&fixture);
    const bool whole = is_old_or_new(run, fixture.volume, (uint32_t)cut.durable);
    fixture_close(&fixture);
    return whole && fixture_check(&fixture).orphans == 0;
}

START_TEST(a_power_cut_leaves_each_file_old_or_new)
{
    struct rng rng = rng_start(__func__, 0);
    struct replacement run = start_replacement(FILE_BYTES_MAX);
    struct recording *recording = recording_start(run.fixture.memory);
    uint64_t states = 0;
    must_send(&run.fixture, &run.new, false);
    ck_ok(volume_sync(run.fixture.volume));
    recording_note(recording, (struct cut){ALL_FILES, ALL_FILES});
    fixture_close(&run.fixture);
    ck_assert_msg(recording_cut_everywhere(recording, &rng, 2, survives, &run, &states),
                  "crash state %lu failed", (unsigned long)states);
    ck_assert_uint_gt(states, 100);
    device_close(&run.fixture.memory->device);
}
END_TEST

START_TEST(a_fault_leaves_each_file_old_or_new)
{
    struct replacement run = start_replacement(0);
    fixture_close(&run.fixture);
    struct memory_device *original = run.fixture.memory;
    for (uint64_t n = 1, fired = true; fired; n++) {
        struct fault fault = {.kind = (uint32_t)_i, .countdown = n};
        uint32_t ended;
        run.fixture.memory = memory_device_clone(original);
        run.fixture.options.store.reporter.emit = NULL;
        fixture_open(&run.fixture);
        fault_arm(&fault, run.fixture.memory);
        const int error = send_set(run.fixture.volume, &run.new, false, &ended);
        fired = fault_disarm(&fault, run.fixture.memory);
        ck_assert(fault_explains(error));
        volume_abandon(run.fixture.volume);
        ck_assert(survives(&run, run.fixture.memory,
                           (struct cut){error == 0 && !fault.flush_failed ? ALL_FILES : 0, 0}));
        device_close(&run.fixture.memory->device);
    }
    device_close(&original->device);
}
END_TEST

START_TEST(a_full_image_keeps_all_that_was_complete)
{
    static const uint32_t sizes[] = {0, 2000, 60000};
    struct replacement run = {.fixture = fixture_tiny(),
                              .old = {.version = OLD, .to = 20, .large = sizes[_i]},
                              .new = {.version = NEW, .to = 40000, .large = sizes[_i]}};
    uint32_t ended;
    run.fixture.format.store.size_limit = 3 << 20;
    fixture_start(&run.fixture);
    must_send(&run.fixture, &run.old, false);
    ck_assert_int_eq(send_set(run.fixture.volume, &run.new, false, &ended), -ENOSPC);
    fixture_close(&run.fixture);
    ck_assert_uint_eq(fixture_check(&run.fixture).orphans, 0);
    fixture_open(&run.fixture);
    ck_assert(is_old_or_new(&run, run.fixture.volume, ended));
    ck_assert_uint_eq(fixture_stats(&run.fixture).files, ended);
    ck_assert_uint_lt(fixture_stats(&run.fixture).store.available_bytes, 300 << 10);
    fixture_finish(&run.fixture);
}
END_TEST

START_TEST(replacing_needs_no_room_for_both_trees)
{
    struct replacement run = {.fixture = fixture_tiny(),
                              .old = {.version = OLD, .to = 200, .large = 30000},
                              .new = {.version = NEW, .to = 200, .large = 30000}};
    run.fixture.format.store.size_limit = 4 << 20;
    fixture_start(&run.fixture);
    must_send(&run.fixture, &run.old, false);
    must_send(&run.fixture, &run.new, false);
    ck_assert(is_old_or_new(&run, run.fixture.volume, run.new.to));
    fixture_finish(&run.fixture);
}
END_TEST

START_TEST(a_large_file_fits_into_scattered_space)
{
    struct fixture fixture = fixture_tiny();
    const struct file_set large = {.version = NEW, .from = 1000, .to = 1001, .last = 600000};
    uint32_t ended;
    fixture.format.store.size_limit = 4 << 20;
    fixture_start(&fixture);
    ck_assert_int_eq(send_set(fixture.volume,
                              &(struct file_set){.version = OLD, .to = 999, .large = 100000}, false,
                              &ended),
                     -ENOSPC);
    const uint64_t directory = must_find(fixture.volume, VOLUME_ROOT, "d0");
    for (uint32_t i = 0; i < ended; i += 4)
        ck_ok(volume_unlink(fixture.volume, directory,
                            slice_of(path_of(i).data + 3, path_of(i).length - 3)));
    must_send(&fixture, &large, false);
    ck_assert_int_eq(holds(fixture.volume, &large, large.from), 1);
    fixture_finish(&fixture);
}
END_TEST

static struct fixture load_many(uint32_t linked, const char *extra)
{
    struct fixture fixture = {.format.store.page_size = 4096,
                              .options.store = {.foreground = true,
                                                .cache_bytes = 256 << 10,
                                                .pending_bytes = 256 << 10}};
    fixture_start(&fixture);
    must_send(&fixture,
              &(struct file_set){.version = OLD, .to = 40000, .linked = linked, .extra = extra},
              true);
    return fixture;
}

/* The image is far larger than the cache and the pending changes. */
START_TEST(each_group_is_read_and_written_about_once)
{
    struct fixture fixture = load_many(0, NULL);
    fixture_reopen(&fixture);
    must_send(&fixture, &(struct file_set){.version = NEW, .from = 30000, .to = 50000}, false);
    ck_ok(store_checkpoint(volume_store(fixture.volume)));
    const struct store_stats stats = fixture_stats(&fixture).store;
    /* Once for the lookups, and once for the rehash. */
    ck_assert_uint_lt(stats.bytes_read, 3 * stats.pages * stats.page_size);
    ck_assert_uint_lt(stats.bytes_written, 2 * stats.pages * stats.page_size);
    ck_assert_uint_eq(fixture_finish(&fixture).files, 50000);
}
END_TEST

START_TEST(a_name_that_waits_cannot_replace_a_full_directory)
{
    struct fixture fixture = load_many(0, "d0/full/file");
    const struct file_set more = {.version = NEW, .to = 40, .extra = "d0/full"};
    struct volume_attr attr;
    must_send(&fixture, &more, false);
    ck_assert_str_eq(problems,
                     "d0/full: cannot add it: a directory that is not empty has this name");
    ck_ok(path_resolve(fixture.volume, NAME("d0/full/file"), false, &attr));
    fixture_finish(&fixture);
}
END_TEST

START_TEST(a_load_compacts_only_if_it_has_left_holes)
{
    struct fixture fixture = load_many(_i == 0 ? 1 : 4000, NULL);
    ck_assert_int_eq(fixture_stats(&fixture).store.compacted_bytes > 0, _i);
    fixture_finish(&fixture);
}
END_TEST

START_TEST(a_merge_learns_a_dictionary_and_uses_it)
{
    const struct transfer_listener listener = {.problem = note_problem};
    struct fixture fixture = {.format.compression = 3};
    struct sink *sink = NULL;
    char text[400];
    fixture_start(&fixture);
    ck_ok(bulk_sink_create_merging(
        fixture.volume, &(struct store_load_options){.memory_bytes = 4 << 20}, &listener, &sink));
    for (size_t i = 0; i < sizeof text; i++)
        text[i] = (char)('a' + rng_below(&(struct rng){i}, 26));
    for (uint32_t i = 0; i < 3000; i++) {
        memcpy(text + i % 300, &i, sizeof i);
        ck_ok(send_file(sink, path_of(i), slice_empty(), slice_of(text, sizeof text)));
        for (size_t at = i % 300; at < i % 300 + sizeof i; at++)
            text[at] = (char)('a' + rng_below(&(struct rng){at}, 26));
    }
    ck_ok(sink->ops->finish(sink));
    sink_destroy(sink);
    fixture_reopen(&fixture);
    const struct volume_stats stats = fixture_stats(&fixture);
    ck_assert_uint_eq(stats.dictionaries, 1);
    ck_assert_uint_lt(stats.store.record_bytes / stats.files, sizeof text / 4);
    fixture_finish(&fixture);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_power_cut_leaves_each_file_old_or_new);
    tcase_add_loop_test(tests, a_fault_leaves_each_file_old_or_new, 0, FAULT_KINDS);
    tcase_add_loop_test(tests, a_full_image_keeps_all_that_was_complete, 0, 3);
    tcase_add_test(tests, replacing_needs_no_room_for_both_trees);
    tcase_add_test(tests, a_large_file_fits_into_scattered_space);
    tcase_add_test(tests, each_group_is_read_and_written_about_once);
    tcase_add_test(tests, a_name_that_waits_cannot_replace_a_full_directory);
    tcase_add_test(tests, a_merge_learns_a_dictionary_and_uses_it);
    tcase_add_loop_test(tests, a_load_compacts_only_if_it_has_left_holes, 0, 2);
}
