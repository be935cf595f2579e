/* Files by number and in shuffled passes: what they give, what they cost, and stale counts. */
#include <stdio.h>
#include <stdlib.h>

#include "engine/maintain/annex.h"
#include "engine/store/maintenance.h"
#include "fs/api/handle.h"
#include "fs/api/phfs/dataset.h"
#include "fs/check/repair.h"
#include "fs/volume/numbering/counts.h"
#include "fs/volume/numbering/shuffle.h"
#include "tests/support/fault.h"
#include "tests/support/power_cut.h"
#include "tests/support/volume_fixture.h"

enum {
    PAGE = 4096,
    CLASSES = 10,
    PATH_BYTES = 512,
};

/* A file holds its own path, and then zeros. */
static void add_file(struct volume *volume, uint64_t parent, const char *path, uint64_t length)
{
    const char *slash = strrchr(path, '/');
    const uint64_t ino =
        must_make(volume, parent, slash != NULL ? slash + 1 : path, S_IFREG | 0644);
    static char bytes[5000];
    memset(bytes, 0, sizeof bytes);
    snprintf(bytes, sizeof bytes, "%s", path);
    must_write(volume, ino, 0, bytes, min_u64(length, sizeof bytes));
    must_truncate(volume, ino, length);
    volume_forget(volume, ino, 1);
}

/* train/0 ... train/9, and then val/0 ... val/9, each with so many files. Leaves the volume open.
 */
static struct fixture make_classes(uint32_t files, uint64_t length)
{
    struct fixture fixture = {.format.store = {.page_size = PAGE, .group_pages = 4, .seed = 1},
                              .options.store.foreground = true};
    fixture_start(&fixture);
    for (uint32_t split = 0; split < 2; split++) {
        const char *name = split == 0 ? "train" : "val";
        const uint64_t top = must_make(fixture.volume, VOLUME_ROOT, name, S_IFDIR | 0755);
        for (uint32_t label = 0; label < CLASSES; label++) {
            char path[PATH_BYTES];
            snprintf(path, sizeof path, "%u", label);
            const uint64_t directory = must_make(fixture.volume, top, path, S_IFDIR | 0755);
            for (uint32_t i = 0; i < files; i++) {
                snprintf(path, sizeof path, "%s/%u/%u", name, label, i);
                add_file(fixture.volume, directory, path, length);
            }
        }
    }
    return fixture;
}

static void compact_and_close(struct fixture *fixture)
{
    ck_ok(volume_compact(fixture->volume, NULL, NULL));
    fixture_close(fixture);
}

struct reading {
    struct memory_device *memory;
    struct phfs_volume volume;
    struct phfs_dataset *dataset;
    uint64_t count;
    uint64_t opening_reads;
    bool had_counts;
};

static uint64_t reads_since(const struct reading *self)
{
    const uint64_t reads = self->memory->counts[MEMORY_READ];
    self->memory->counts[MEMORY_READ] = 0;
    return reads;
}

static struct reading open_volume(struct memory_device *memory)
{
    struct reading self = {.memory = memory};
    const struct volume_options options = {.store = {.read_only = true, .cache_bytes = 1}};
    ck_ok(volume_open(&memory->device, &options, &self.volume.volume));
    self.had_counts = store_annex_length(self.volume.volume->store) > 0;
    (void)reads_since(&self);
    return self;
}

static struct reading start_reading(struct memory_device *memory, const char *root)
{
    struct reading self = open_volume(memory);
    ck_ok(phfs_dataset_open(&self.volume, root, 0, &self.dataset));
    self.opening_reads = reads_since(&self);
    self.count = phfs_dataset_count(self.dataset);
    return self;
}

static void stop_reading(struct reading *self)
{
    phfs_dataset_close(self->dataset);
    ck_ok(volume_close(self->volume.volume));
}

static bool holds_its_path(const struct phfs_dataset_file *file)
{
    return file->error == 0 && file->path_length == strlen(file->path) &&
           file->length > file->path_length && strcmp(file->contents, file->path) == 0;
}

static int by_text(const void *a, const void *b)
{
    return strcmp(*(const char *const *)a, *(const char *const *)b);
}

/* Checks that the files are `count` different ones below `root`, and hashes their order. */
static uint64_t check_files(struct memory_device *memory, const char *root, uint64_t count,
                            bool with_counts)
{
    struct reading self = start_reading(memory, root);
    struct phfs_dataset_batch *batch;
    ck_assert_int_eq(self.had_counts, with_counts);
    ck_assert_uint_eq(self.count, count);
    ck_ok(phfs_dataset_list(self.dataset, 0, SIZE_MAX, 0, &batch));
    ck_assert_uint_eq(phfs_dataset_batch_count(batch), count);
    const char **paths = calloc(count + 1, sizeof *paths);
    uint64_t hash = 0;
    bool sound = true;
    for (size_t i = 0; i < count; i++) {
        const struct phfs_dataset_file *file = phfs_dataset_batch_file(batch, i);
        sound &= holds_its_path(file) && strncmp(file->path, root, strlen(root)) == 0;
        paths[i] = file->path;
        hash = hash * 31 + store_hash(self.volume.volume->store, slice_of_string(file->path));
    }
    qsort((void *)paths, count, sizeof *paths, by_text);
    for (size_t i = 1; i < count; i++)
        sound &= strcmp(paths[i - 1], paths[i]) != 0;
    ck_assert(sound);
    free((void *)paths);
    phfs_dataset_batch_destroy(batch);
    stop_reading(&self);
    return hash;
}

static struct extent find_counts(struct memory_device *memory)
{
    struct reading self = open_volume(memory);
    const struct annex annex = store_opening(self.volume.volume->store)->super.annex;
    stop_reading(&self);
    return (struct extent){annex.offset, annex.length};
}

/* Does to the superblocks what any commit of a program that knows no annex does. */
static void commit_as_released(struct memory_device *memory)
{
    for (uint32_t twin = 0; twin < 2; twin++) {
        struct disk_superblock *disk = (void *)(memory->bytes + superblock_offset(twin));
        le64_set(&disk->commit, le64_get(&disk->commit) + 1);
        const size_t rest = sizeof *disk - offsetof(struct disk_superblock, version);
        le64_set(&disk->checksum, plain_checksum(slice_of(&disk->version, rest)));
    }
}

static void finish(struct fixture *fixture)
{
    (void)fixture_check(fixture);
    device_close(&fixture->memory->device);
}

START_TEST(opening_costs_one_read_and_so_does_a_file)
{
    struct fixture fixture = make_classes(100, 100);
    compact_and_close(&fixture);
    struct reading self = start_reading(fixture.memory, NULL);
    ck_assert_uint_eq(self.opening_reads, 1);
    ck_assert_uint_eq(self.count, 2000);
    stop_reading(&self);
    for (uint64_t number = 99; number < 2000; number += 100) {
        struct phfs_dataset_batch *batch;
        self = start_reading(fixture.memory, "");
        ck_ok(phfs_dataset_read(self.dataset, (uint64_t[]){number, 2000, number}, 3, 0, &batch));
        ck_assert_uint_eq(reads_since(&self), 1);
        ck_assert(holds_its_path(phfs_dataset_batch_file(batch, 0)));
        ck_assert_int_eq(phfs_dataset_batch_file(batch, 1)->error, -ERANGE);
        ck_assert_str_eq(phfs_dataset_batch_file(batch, 2)->path,
                         phfs_dataset_batch_file(batch, 0)->path);
        ck_assert_ptr_null(phfs_dataset_batch_file(batch, 3));
        stop_reading(&self);
        phfs_dataset_batch_destroy(batch);
    }
    /* The counts, and the two groups that the subtree shares. Its name is on the root's page. */
    self = start_reading(fixture.memory, "train");
    ck_assert_uint_le(self.opening_reads, 5);
    stop_reading(&self);
    finish(&fixture);
}
END_TEST

START_TEST(a_scan_gives_the_same_numbers_and_reads_each_group_once)
{
    static const struct {
        const char *root;
        uint64_t count;
    } trees[] = {{"", 2000}, {"train", 1000}, {"val/", 1000}, {"val/3", 100}};
    struct fixture fixture = make_classes(100, 100);
    compact_and_close(&fixture);
    const uint64_t order = check_files(fixture.memory, trees[_i].root, trees[_i].count, true);
    commit_as_released(fixture.memory);
    ck_assert_uint_eq(check_files(fixture.memory, trees[_i].root, trees[_i].count, false), order);
    struct reading self = start_reading(fixture.memory, NULL);
    struct store_stats stats;
    store_stats(self.volume.volume->store, &stats);
    /* The root's page is cached, and may cut the first group's read in two. */
    ck_assert(self.opening_reads == stats.groups || self.opening_reads == stats.groups + 1);
    stop_reading(&self);
    finish(&fixture);
}
END_TEST

START_TEST(counts_last_until_the_first_change)
{
    struct fixture fixture = make_classes(20, 100);
    compact_and_close(&fixture);
    const uint64_t order = check_files(fixture.memory, "", 400, true);
    fixture_open(&fixture);
    fixture_close(&fixture);
    ck_assert_uint_eq(check_files(fixture.memory, "", 400, true), order);

    fixture_open(&fixture);
    add_file(fixture.volume, VOLUME_ROOT, "new", 10);
    add_file(fixture.volume, VOLUME_ROOT, "newer", 10);
    const uint64_t val = must_find(fixture.volume, VOLUME_ROOT, "val");
    ck_ok(volume_unlink(fixture.volume, must_find(fixture.volume, val, "7"), NAME("7")));
    volume_abandon(fixture.volume);
    (void)check_files(fixture.memory, "", 401, false);
    (void)check_files(fixture.memory, "val", 199, false);
    fixture_open(&fixture);
    fixture_close(&fixture);
    (void)check_files(fixture.memory, "", 401, false);
    fixture_open(&fixture);
    compact_and_close(&fixture);
    (void)check_files(fixture.memory, "", 401, true);
    finish(&fixture);
}
END_TEST

START_TEST(damaged_counts_cost_a_scan_and_fsck_drops_them)
{
    struct fixture fixture = make_classes(20, 100);
    struct check_summary summary;
    struct repair_outcome outcome;
    struct device *device = &fixture.memory->device;
    compact_and_close(&fixture);
    const uint64_t order = check_files(fixture.memory, "", 400, true);
    fixture.memory->bytes[find_counts(fixture.memory).offset + COUNTS_BLOCK + 20] ^= 1;
    ck_assert_uint_eq(check_files(fixture.memory, "", 400, true), order);
    ck_ok(check_volume(device, &(struct check_options){0}, &summary));
    ck_assert_uint_eq(summary.problems, 1);
    ck_ok(repair_volume(device, &(struct repair_options){.mode = REPAIR_ALL}, &outcome));
    ck_assert_int_eq(outcome.status, REPAIR_DONE);
    ck_assert_uint_eq(check_files(fixture.memory, "", 400, false), order);
    finish(&fixture);
}
END_TEST

START_TEST(a_damaged_page_fails_only_its_own_files)
{
    struct fixture fixture = make_classes(20, 100);
    struct phfs_dataset_batch *batch;
    compact_and_close(&fixture);
    const uint8_t *end = fixture.memory->bytes + fixture.memory->size;
    for (uint8_t *at = fixture.memory->bytes; (at = memmem(at, (size_t)(end - at), "val/5/5", 8));)
        *at = 'V';
    struct reading self = start_reading(fixture.memory, NULL);
    ck_ok(phfs_dataset_list(self.dataset, 0, 400, 0, &batch));
    uint32_t failed = 0;
    for (size_t i = 0; i < 400; i++) {
        const struct phfs_dataset_file *file = phfs_dataset_batch_file(batch, i);
        ck_assert(holds_its_path(file) || (file->error == -EIO && file->contents == NULL));
        failed += file->error != 0;
    }
    ck_assert(failed > 0 && failed <= PAGE / 100);
    phfs_dataset_batch_destroy(batch);
    stop_reading(&self);
    commit_as_released(fixture.memory);
    self = open_volume(fixture.memory);
    ck_assert_int_eq(phfs_dataset_open(&self.volume, NULL, 0, &self.dataset), -EIO);
    stop_reading(&self);
    device_close(&fixture.memory->device);
}
END_TEST

START_TEST(each_name_of_a_regular_file_counts_and_nothing_else)
{
    struct fixture fixture = make_classes(0, 0);
    struct volume_attr attr;
    struct phfs_dataset *dataset;
    struct phfs_dataset_batch *batch;
    add_file(fixture.volume, VOLUME_ROOT, "large", 3 << 20);
    add_file(fixture.volume, VOLUME_ROOT, "endless", UINT64_C(1) << 62);
    const uint64_t val = must_find(fixture.volume, VOLUME_ROOT, "val");
    ck_ok(volume_link(fixture.volume, must_find(fixture.volume, VOLUME_ROOT, "large"), val,
                      NAME("again"), &attr));
    (void)must_make(fixture.volume, val, "fifo", S_IFIFO);
    ck_ok(volume_make(fixture.volume, &fixture_caller, VOLUME_ROOT, NAME("link"),
                      &(struct volume_new){.mode = S_IFLNK, .target = NAME("val")}, &attr));
    ck_assert_int_eq(
        phfs_dataset_open(&(struct phfs_volume){.volume = fixture.volume}, NULL, 0, &dataset),
        -EINVAL);
    compact_and_close(&fixture);
    (void)check_files(fixture.memory, "train", 0, false);

    struct reading self = start_reading(fixture.memory, "link");
    ck_assert_uint_eq(self.count, 1);
    ck_ok(phfs_dataset_list(self.dataset, 0, 5, 0, &batch));
    const struct phfs_dataset_file *file = phfs_dataset_batch_file(batch, 0);
    ck_assert_str_eq(file->path, "val/again");
    ck_assert_str_eq(file->contents, "large");
    ck_assert(file->length == 3 << 20 && ((const uint8_t *)file->contents)[file->length - 1] == 0);
    phfs_dataset_batch_destroy(batch);
    ck_assert_int_eq(phfs_dataset_open(&self.volume, "large", 0, &dataset), -ENOTDIR);
    ck_assert_int_eq(phfs_dataset_open(&self.volume, "absent", 0, &dataset), -ENOENT);
    ck_assert_int_eq(phfs_dataset_open(&self.volume, NULL, 1, &dataset), -EINVAL);
    stop_reading(&self);

    self = start_reading(fixture.memory, "/");
    uint64_t bytes = 0;
    ck_ok(phfs_dataset_list(self.dataset, 0, 5, PHFS_DATASET_PATHS_ONLY, &batch));
    for (size_t i = 0; (file = phfs_dataset_batch_file(batch, i)) != NULL; i++)
        bytes += file->error == 0 && file->contents == NULL ? file->length : 1;
    ck_assert_uint_eq(bytes, (UINT64_C(1) << 62) + (6 << 20));
    phfs_dataset_batch_destroy(batch);
    stop_reading(&self);
    finish(&fixture);
}
END_TEST

/* The table of directories is too long to load, and children are older than their parents. */
START_TEST(very_many_directories_are_read_on_demand)
{
    struct fixture fixture = make_classes(0, 0);
    struct volume *volume = fixture.volume;
    const uint64_t parents[] = {must_find(volume, VOLUME_ROOT, "train"),
                                must_find(volume, VOLUME_ROOT, "val")};
    for (uint32_t i = 0; i < 5000; i++) {
        char path[PATH_BYTES];
        snprintf(path, sizeof path, "%0250u", i);
        const uint64_t directory = must_make(volume, parents[i % 2], path, S_IFDIR | 0755);
        snprintf(path, sizeof path, "%s/%0250u/file", i % 2 == 0 ? "young/train" : "val", i);
        add_file(volume, directory, path, 300);
    }
    const uint64_t young = must_make(volume, VOLUME_ROOT, "young", S_IFDIR | 0755);
    ck_ok(volume_rename(volume, &fixture_caller, VOLUME_ROOT, NAME("train"), young, NAME("train"),
                        0));
    compact_and_close(&fixture);
    ck_assert_uint_gt(find_counts(fixture.memory).length, 1 << 20);
    struct reading self = start_reading(fixture.memory, NULL);
    struct phfs_dataset_batch *batch;
    ck_assert_uint_eq(self.opening_reads, 1);
    ck_ok(phfs_dataset_list(self.dataset, 2500, 1, 0, &batch));
    /* Its page, and a block for each directory above it. */
    ck_assert_uint_eq(reads_since(&self),
                      phfs_dataset_batch_file(batch, 0)->path[0] == 'v' ? 3 : 4);
    phfs_dataset_batch_destroy(batch);
    stop_reading(&self);
    (void)check_files(fixture.memory, "", 5000, true);
    const uint64_t order = check_files(fixture.memory, "young", 2500, true);
    commit_as_released(fixture.memory);
    ck_assert_uint_eq(check_files(fixture.memory, "young", 2500, false), order);
    finish(&fixture);
}
END_TEST

static bool numbers_its_files(void *context, struct memory_device *crashed, struct cut cut)
{
    struct reading self = start_reading(crashed, NULL);
    stop_reading(&self);
    ck_assert(200 - self.count >= cut.durable && 200 - self.count <= cut.started);
    (void)check_files(crashed, "", self.count, self.had_counts);
    (void)fixture_check(&(struct fixture){.memory = crashed});
    *(uint32_t *)context += self.had_counts;
    return true;
}

START_TEST(a_power_cut_leaves_true_counts_or_none)
{
    struct fixture fixture = make_classes(10, 100);
    struct rng rng = rng_start(__func__, 0);
    uint32_t with_counts = 0;
    uint64_t states = 0;
    fixture_reopen(&fixture);
    struct recording *recording = recording_start(fixture.memory);
    const uint64_t val = must_find(fixture.volume, VOLUME_ROOT, "val");
    for (uint32_t i = 0; i < 2; i++) {
        recording_note(recording, (struct cut){i, i});
        ck_ok(census_store(fixture.volume, NULL, NULL));
        recording_note(recording, (struct cut){i, i + 1});
        ck_ok(volume_unlink(fixture.volume, must_find(fixture.volume, val, i == 0 ? "0" : "9"),
                            NAME("1")));
        ck_ok(volume_sync(fixture.volume));
    }
    fixture_close(&fixture);
    ck_assert(
        recording_cut_everywhere(recording, &rng, 2, numbers_its_files, &with_counts, &states));
    ck_assert(with_counts > 0 && with_counts < states);
    finish(&fixture);
}
END_TEST

START_TEST(a_fault_while_counts_are_stored_loses_nothing)
{
    struct fixture original = make_classes(10, 100);
    fixture_close(&original);
    bool fired = true;
    for (uint64_t countdown = 1; fired; countdown++) {
        struct fixture fixture = original;
        struct fault fault = {.kind = (uint32_t)_i, .countdown = countdown};
        fixture.memory = memory_device_clone(original.memory);
        fixture_open(&fixture);
        fault_arm(&fault, fixture.memory);
        const int result = census_store(fixture.volume, NULL, NULL);
        fired = fault_disarm(&fault, fixture.memory);
        ck_assert(result == 0 || fault_explains(result));
        (void)volume_close(fixture.volume);
        struct reading self = open_volume(fixture.memory);
        stop_reading(&self);
        (void)check_files(fixture.memory, "", 200, !fired || self.had_counts);
        finish(&fixture);
    }
    finish(&original);
}
END_TEST

/* Returns how many files the stream gave, and puts their numbers where the worker's turns are. */
static uint64_t drain(struct reading *self, struct phfs_stream_options options, uint64_t *numbers)
{
    struct phfs_stream *stream;
    uint64_t count = 0;
    bool sound = true;
    options.size = sizeof options;
    ck_ok(phfs_stream_open(self->dataset, &options, &stream));
    const uint64_t promised = phfs_stream_remaining(stream);
    for (size_t given = 1; given > 0;) {
        struct phfs_dataset_batch *batch;
        ck_ok(phfs_stream_next(stream, &batch));
        given = phfs_dataset_batch_count(batch);
        uint64_t bytes = 0;
        for (size_t i = 0; i < given; i++, count++) {
            const struct phfs_dataset_file *file = phfs_dataset_batch_file(batch, i);
            sound &= holds_its_path(file);
            bytes += file->length;
            numbers[options.worker + count * max_u64(options.workers, 1)] = file->number;
        }
        sound &= bytes <= 16 << 20;
        phfs_dataset_batch_destroy(batch);
    }
    ck_assert(sound && count == promised);
    phfs_stream_close(stream);
    return count;
}

START_TEST(a_stream_resumes_and_splits_without_changing_its_order)
{
    struct fixture fixture = make_classes(_i == 0 ? 100 : 3, _i == 0 ? 100 : 1 << 20);
    compact_and_close(&fixture);
    struct reading self = start_reading(fixture.memory, NULL);
    static uint64_t order[1000], again[1000];
    struct phfs_stream_options options = {.seed = 7, .rank = 1, .world_size = 2};
    const uint64_t length = drain(&self, options, order);
    const struct shuffle shuffle = shuffle_of(self.count, 7, 1, 2);
    ck_assert_uint_eq(length, self.count / 2);
    for (uint64_t i = 0; i < length; i++)
        ck_assert_uint_eq(order[i], shuffle_number(&shuffle, i));
    options.start = 11;
    options.workers = 3;
    for (options.worker = 0; options.worker < 3; options.worker++)
        (void)drain(&self, options, again);
    ck_assert_mem_eq(again, order + 11, (length - 11) * sizeof *order);
    stop_reading(&self);

    self = start_reading(fixture.memory, NULL);
    options = (struct phfs_stream_options){.start = self.count - 1};
    ck_assert_uint_eq(drain(&self, options, again), 1);
    ck_assert_uint_le(reads_since(&self), _i == 0 ? 1 : 2);
    options.start = UINT64_MAX;
    ck_assert_uint_eq(drain(&self, options, again), 0);
    ck_assert_uint_eq(reads_since(&self), 0);
    struct phfs_stream *stream;
    options = (struct phfs_stream_options){.size = sizeof options, .rank = 1};
    ck_assert_int_eq(phfs_stream_open(self.dataset, &options, &stream), -EINVAL);
    stop_reading(&self);
    finish(&fixture);
}
END_TEST

/* Chunks have 9 files, and a page about 20, so that reading for each file would be far worse. */
START_TEST(workers_share_the_reading)
{
    static uint64_t numbers[20000];
    struct fixture fixture = make_classes(1000, 100);
    compact_and_close(&fixture);
    uint64_t reads[2] = {0};
    for (uint32_t worker = 0; worker <= 8; worker++) {
        struct reading self = start_reading(fixture.memory, NULL);
        (void)drain(
            &self,
            (struct phfs_stream_options){.worker = worker % 8, .workers = worker < 8 ? 8 : 1},
            numbers);
        reads[worker < 8] += reads_since(&self);
        stop_reading(&self);
    }
    ck_assert_uint_le(reads[0], 20000 / 9);
    ck_assert_uint_le(reads[1], 20000 / 9 * 3 / 2);
    finish(&fixture);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, opening_costs_one_read_and_so_does_a_file);
    tcase_add_loop_test(tests, a_scan_gives_the_same_numbers_and_reads_each_group_once, 0, 4);
    tcase_add_test(tests, counts_last_until_the_first_change);
    tcase_add_test(tests, damaged_counts_cost_a_scan_and_fsck_drops_them);
    tcase_add_test(tests, a_damaged_page_fails_only_its_own_files);
    tcase_add_test(tests, each_name_of_a_regular_file_counts_and_nothing_else);
    tcase_add_test(tests, very_many_directories_are_read_on_demand);
    tcase_add_test(tests, a_power_cut_leaves_true_counts_or_none);
    tcase_add_loop_test(tests, a_fault_while_counts_are_stored_loses_nothing, 0, FAULT_KINDS);
    tcase_add_loop_test(tests, a_stream_resumes_and_splits_without_changing_its_order, 0, 2);
    tcase_add_test(tests, workers_share_the_reading);
}
