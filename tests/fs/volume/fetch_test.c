/* Reading whole files by path, one or many at a time: results, costs and faults. */
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include "engine/base/cancellation.h"
#include "engine/store/many.h"
#include "fs/volume/names/fetch.h"
#include "fs/volume/names/path.h"
#include "tests/library/scratch.h"
#include "tests/support/volume_fixture.h"

enum {
    FILES = 3000,
    SMALL = 200,
    PAGE = 4096,
};

/* A volume in a real file, whose directory "d" has numbered files. */
struct site {
    struct scratch image;
    struct device *device;
    struct volume *volume;
    uint32_t files;
    uint32_t length;
    char paths[FILES][16];
    struct fetch fetches[FILES];
};

static struct site site;

/* Compressible, and different for each file and place. */
static uint8_t byte_of(uint32_t file, uint64_t at)
{
    return (uint8_t)((file * 61 + at / 64) >> (at % 2 * 8));
}

static void write_pattern(uint64_t ino, uint32_t file, uint64_t from, uint64_t to)
{
    uint8_t *bytes = malloc(to - from + 1);
    for (uint64_t at = from; at < to; at++)
        bytes[at - from] = byte_of(file, at);
    must_write(site.volume, ino, from, bytes, to - from);
    free(bytes);
}

static void site_create(uint32_t files, uint32_t length, uint32_t compression)
{
    const struct volume_format format = {
        .store = {.page_size = PAGE, .seed = 1}, .root_mode = 0755, .compression = compression};
    site.image = scratch_file();
    site.files = files;
    site.length = length;
    ck_ok(device_open(site.image.path, &(struct device_options){.mode = DEVICE_CREATE},
                      &site.device));
    ck_ok(volume_create(site.device, &format, &(struct volume_options){0}, &site.volume));
    const uint64_t directory = must_make(site.volume, VOLUME_ROOT, "d", S_IFDIR | 0755);
    for (uint32_t i = 0; i < files; i++) {
        snprintf(site.paths[i], sizeof site.paths[i], "d/%u", i);
        const uint64_t ino = must_make(site.volume, directory, site.paths[i] + 2, S_IFREG | 0644);
        write_pattern(ino, i, 0, length);
        volume_forget(site.volume, ino, 1);
    }
}

static void site_close(void)
{
    ck_ok(volume_close(site.volume));
    ck_ok(device_close(site.device));
}

static void site_reopen(bool read_only, uint64_t cache_bytes)
{
    const struct volume_options options = {
        .store = {.read_only = read_only, .cache_bytes = cache_bytes}};
    site_close();
    ck_ok(device_open(site.image.path,
                      &(struct device_options){.mode = read_only ? DEVICE_READ : DEVICE_WRITE},
                      &site.device));
    ck_ok(volume_open(site.device, &options, &site.volume));
}

static void site_map(void)
{
    ck_ok(store_map(volume_store(site.volume)));
}

static void drop_host_cache(void)
{
    ck_ok(fdatasync(device_descriptor(site.device)));
    ck_ok(posix_fadvise(device_descriptor(site.device), 0, 0, POSIX_FADV_DONTNEED));
}

static struct store_stats stats(void)
{
    struct volume_stats all;
    volume_stats(site.volume, &all);
    return all.store;
}

static int allocate(void *context, struct fetch *files, size_t count)
{
    (void)context;
    for (size_t i = 0; i < count; i++)
        if (files[i].error == 0)
            files[i].out = memset(malloc(files[i].length + 1), 0xee, files[i].length);
    return 0;
}

/* Returns whether it failed, as only damage may make it. */
static bool judge(struct fetch *fetch, uint32_t file)
{
    bool right = fetch->error == 0 ? fetch->length == site.length : fetch->error == -EIO;
    for (uint32_t at = 0; right && fetch->error == 0 && at < site.length; at++)
        right = fetch->out[at] == byte_of(file, at);
    if (!right)
        ck_abort_msg("file %u is wrong, with error %d", file, fetch->error);
    free(fetch->out);
    return fetch->error != 0;
}

static int fetch_all(void)
{
    for (uint32_t i = 0; i < site.files; i++)
        site.fetches[i] = (struct fetch){.path = NAME(site.paths[i])};
    return fetch_many(site.volume, site.fetches, site.files, allocate, NULL);
}

/* Both return the number of failures. */
static uint32_t read_together(void)
{
    uint32_t failures = 0;
    ck_ok(fetch_all());
    for (uint32_t i = 0; i < site.files; i++)
        failures += judge(&site.fetches[i], i);
    return failures;
}

static uint32_t read_singly(void)
{
    uint32_t failures = 0;
    for (uint32_t i = 0; i < site.files; i++) {
        struct fetch fetch = {.path = NAME(site.paths[i])};
        (void)fetch_one(site.volume, &fetch, allocate, NULL);
        failures += judge(&fetch, i);
    }
    return failures;
}

/* ---- Results ---- */

static void make_symlink(const char *name, const char *target)
{
    struct volume_attr attr;
    ck_ok(volume_make(site.volume, &fixture_caller, VOLUME_ROOT, NAME(name),
                      &(struct volume_new){.mode = S_IFLNK, .target = NAME(target)}, &attr));
}

static void add_oddities(void)
{
    struct volume *volume = site.volume;
    struct volume_attr attr;
    const uint64_t large = must_make(volume, VOLUME_ROOT, "large", S_IFREG | 0644);
    const uint64_t sparse = must_make(volume, VOLUME_ROOT, "sparse", S_IFREG | 0644);
    const uint64_t twice = must_make(volume, VOLUME_ROOT, "twice", S_IFREG | 0644);
    const uint64_t tail = must_make(volume, VOLUME_ROOT, "tail", S_IFREG | 0644);
    write_pattern(large, 1, 0, 3500000);
    write_pattern(large, 2, 70000, 90000);
    write_pattern(sparse, 3, 5000, 25000);
    write_pattern(sparse, 4, 2200000, 2300000);
    must_truncate(volume, sparse, 4000000);
    write_pattern(twice, 5, 0, 9000);
    write_pattern(tail, 6, 0, 10);
    must_truncate(volume, tail, 700);
    ck_ok(volume_link(volume, twice, VOLUME_ROOT, NAME("again"), &attr));
    must_make(volume, VOLUME_ROOT, "empty", S_IFREG | 0644);
    must_make(volume, VOLUME_ROOT, "fifo", S_IFIFO | 0644);
    make_symlink("to-d", "d");
    make_symlink("to-large", "/d/../large");
    make_symlink("loop", "loop");
    make_symlink("dangling", "none");
}

/* The reference is a lookup and a read. */
static void must_match_a_read(struct fetch *fetch)
{
    struct volume_attr attr = {0};
    size_t done = 0;
    int error = path_resolve(site.volume, fetch->path, true, &attr);
    uint8_t *bytes = malloc(attr.size + 1);
    if (error == 0)
        error = volume_read(site.volume, attr.ino, 0, bytes, attr.size, &done);
    ck_assert_msg(fetch->error == error && fetch->length == done &&
                      (done == 0 || memcmp(fetch->out, bytes, done) == 0),
                  "'%s' gives %d, and a read %d", fetch->path.data, fetch->error, error);
    free(fetch->out);
    free(bytes);
}

START_TEST(each_path_gives_what_a_read_gives)
{
    char long_name[300] = "";
    memset(long_name, 'n', sizeof long_name - 1);
    const char *const paths[] = {
        "d/0",    "/d/1",     "d//./2", "d/0",    "d/../d/3", "../d/4",   "to-d/5",   "large",
        "sparse", "twice",    "again",  "empty",  "tail",     "fifo",     "to-large", "loop",
        "d",      "d/",       "d/.",    "/",      "",         "none",     "none/0",   "d/none",
        "d/0/",   "d/0/more", "d/0/.",  "d/0/..", "again/x",  "dangling", long_name};
    enum {
        COUNT = sizeof paths / sizeof paths[0]
    };
    site_create(6, SMALL, _i & 1 ? 3 : 0);
    add_oddities();
    if (_i & 2)
        site_reopen(true, 0);
    for (uint32_t round = 0; round < 2; round++) {
        struct fetch fetches[COUNT];
        for (size_t i = 0; i < COUNT; i++)
            fetches[i] = (struct fetch){.path = NAME(paths[i])};
        ck_ok(fetch_many(site.volume, fetches, COUNT, allocate, NULL));
        for (size_t i = 0; i < COUNT; i++) {
            struct fetch one = {.path = NAME(paths[i])};
            ck_assert_int_eq(fetch_one(site.volume, &one, allocate, NULL), fetches[i].error);
            must_match_a_read(&one);
            must_match_a_read(&fetches[i]);
        }
    }
    site_close();
}
END_TEST

static int replace_meanwhile(void *context, struct fetch *files, size_t count)
{
    const uint64_t directory = must_find(site.volume, VOLUME_ROOT, "d");
    for (uint32_t i = 0; i < site.files; i++)
        ck_ok(volume_unlink(site.volume, directory, NAME(site.paths[i] + 2)));
    ck_ok(store_checkpoint(volume_store(site.volume)));
    write_pattern(must_make(site.volume, directory, "0", S_IFREG | 0644), 77, 0, 5000000);
    return allocate(context, files, count);
}

START_TEST(a_file_that_is_removed_meanwhile_is_still_read)
{
    site_create(2, _i == 0 ? SMALL : 1500000, 0);
    struct fetch fetches[] = {{.path = NAME("d/0")}, {.path = NAME("d/1")}};
    ck_ok(fetch_many(site.volume, fetches, 2, replace_meanwhile, NULL));
    ck_assert(!judge(&fetches[0], 0) && !judge(&fetches[1], 1));
    site_close();
}
END_TEST

/* ---- Costs ---- */

/* As a container's profile does. It lasts for the process, which is the case's own. */
static void refuse_system_call(uint32_t number)
{
    struct sock_filter filter[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    ck_ok(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
    ck_ok(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){4, filter}));
}

/* Opens the site cold, with the path to "d" known, and with no cache to speak of. */
static void site_chill(uint64_t cache_bytes)
{
    site_reopen(true, cache_bytes);
    struct fetch missing = {.path = NAME("d/..")};
    ck_fails(fetch_one(site.volume, &missing, allocate, NULL), EISDIR);
    drop_host_cache();
}

START_TEST(a_batch_reads_each_page_and_blob_once)
{
    static const uint32_t refused[] = {0, SYS_io_uring_setup, SYS_io_uring_enter};
    const bool blobs = _i % 2 == 1;
    site_create(blobs ? 1500 : FILES, blobs ? 5000 : SMALL, 0);
    site_chill(1);
    if (refused[_i / 2] != 0)
        refuse_system_call(refused[_i / 2]);
    const struct store_stats before = stats();
    ck_assert_uint_eq(read_together(), 0);
    /* The cache's one frame holds the page of "d". */
    ck_assert_uint_eq(stats().device_reads - before.device_reads,
                      before.pages - 1 + (blobs ? site.files : 0));
    site_close();
}
END_TEST

START_TEST(a_checked_page_is_never_read_again)
{
    site_create(FILES, SMALL, 0);
    site_reopen(true, 16 * PAGE);
    ck_assert_uint_gt(stats().pages, 100);
    ck_assert_uint_eq(_i == 0 ? read_together() : read_singly(), 0);
    const struct store_stats before = stats();
    ck_assert_uint_eq(read_singly() + read_together(), 0);
    ck_assert_uint_eq(stats().gets - before.gets, 2 * FILES);
    ck_assert_uint_lt(stats().bytes_read - before.bytes_read, 2 * FILES * (SMALL + 64));
    drop_host_cache();
    ck_assert_uint_eq(read_together(), 0);
    site_close();
}
END_TEST

START_TEST(a_mapping_spares_the_reads)
{
    site_create(FILES, SMALL, 0);
    ck_fails(store_map(volume_store(site.volume)), EOPNOTSUPP);
    site_reopen(true, 16 * PAGE);
    site_map();
    ck_assert_uint_eq(read_together(), 0);
    const uint64_t before = stats().device_reads;
    ck_assert_uint_eq(read_singly(), 0);
    ck_assert_uint_eq(stats().device_reads, before);
    site_close();
}
END_TEST

/* Holds each read until `wanted` are in flight, or until its caller gives up. */
static struct {
    struct device_ops ops;
    const struct device_ops *real;
    _Atomic uint32_t arrived;
    uint32_t wanted;
} gate;

static int gated_read(struct device *device, void *buffer, size_t length, uint64_t offset)
{
    for (gate.arrived++; gate.arrived < gate.wanted;)
        if (cancellation_sleep(1) < 0)
            return -EINTR;
    return gate.real->read(device, buffer, length, offset);
}

static void close_gate(uint32_t wanted)
{
    gate.real = site.device->ops;
    gate.ops = *gate.real;
    gate.ops.read = gated_read;
    gate.ops.descriptor = NULL;
    gate.wanted = wanted;
    site.device->ops = &gate.ops;
}

START_TEST(threads_keep_64_reads_in_flight)
{
    site_create(FILES, SMALL, 0);
    site_chill(1);
    close_gate(64);
    ck_assert_uint_eq(read_together(), 0);
    ck_assert_uint_ge(gate.arrived, 64);
    site_close();
}
END_TEST

static bool give_up(void *context)
{
    (void)context;
    return true;
}

START_TEST(a_caller_can_give_up)
{
    site_create(FILES, SMALL, 0);
    site_chill(1);
    close_gate(UINT32_MAX);
    struct cancellation cancellation = {.has_given_up = give_up};
    cancellation_install(&cancellation);
    ck_fails(fetch_all(), EINTR);
    cancellation_install(NULL);
    gate.wanted = 0;
    ck_assert_uint_eq(read_together(), 0);
    site_close();
}
END_TEST

/* ---- Faults ---- */

/* Changes a byte in the middle of a file's contents, which must lie in the image once. */
static void damage_file(uint32_t file)
{
    uint8_t start[SMALL];
    for (uint32_t at = 0; at < SMALL; at++)
        start[at] = byte_of(file, at);
    const int fd = open(site.image.path, O_RDWR);
    const size_t size = (size_t)lseek(fd, 0, SEEK_END);
    uint8_t *bytes = malloc(size);
    ck_assert(pread(fd, bytes, size, 0) == (ssize_t)size);
    for (uint8_t *at = bytes; (at = memmem(at, size - (size_t)(at - bytes), start, SMALL)); at++)
        ck_assert(pwrite(fd, &(uint8_t){~at[100]}, 1, at - bytes + 100) == 1);
    free(bytes);
    ck_ok(close(fd));
}

START_TEST(damage_fails_only_the_files_that_it_touches)
{
    const bool checked_before = _i & 1;
    site_create(1000, _i & 2 ? 2000 : SMALL, 0);
    site_reopen(true, 16 * PAGE);
    if (_i & 4)
        site_map();
    if (checked_before)
        ck_assert_uint_eq(read_together(), 0);
    damage_file(500);
    const uint32_t failures = read_together();
    ck_fails(site.fetches[500].error, EIO);
    ck_assert_uint_le(failures, checked_before || _i & 2 ? 1 : PAGE / SMALL);
    ck_assert_uint_eq(read_singly(), failures);
    site_close();
}
END_TEST

START_TEST(an_image_that_is_cut_while_open_gives_eio)
{
    site_create(1000, _i & 2 ? 2000 : SMALL, 0);
    site_reopen(true, 16 * PAGE);
    if (_i & 4)
        site_map();
    if (_i & 1)
        ck_assert_uint_eq(read_together(), 0);
    for (off_t size = (off_t)stats().image_bytes; size > PAGE; size = size * 2 / 3) {
        ck_ok(truncate(site.image.path, size));
        (void)read_together();
    }
    ck_ok(truncate(site.image.path, PAGE));
    ck_assert_uint_ge(read_together(), 700);
    ck_assert_uint_ge(read_singly(), 700);
    site_close();
}
END_TEST

START_TEST(a_program_may_take_sigbus_back)
{
    sigset_t bus;
    site_create(1000, SMALL, 0);
    site_reopen(true, 16 * PAGE);
    site_map();
    ck_assert_uint_eq(read_singly() + read_singly(), 0);
    ck_ok(sigemptyset(&bus) || sigaddset(&bus, SIGBUS));
    if (_i == 0)
        signal(SIGBUS, SIG_DFL);
    else
        ck_ok(pthread_sigmask(SIG_BLOCK, &bus, NULL));
    ck_ok(usleep(20000));
    ck_ok(truncate(site.image.path, PAGE));
    ck_assert_uint_ge(read_singly(), 700);
    site_close();
}
END_TEST

static void exit_with_7(int number)
{
    (void)number;
    _exit(7);
}

/* Must end as it would without the mapping. */
START_TEST(another_sigbus_is_passed_on)
{
    signal(SIGBUS, _i == 0 ? SIG_DFL : exit_with_7);
    site_create(1, SMALL, 0);
    site_reopen(true, 0);
    site_map();
    const int empty = open(scratch_file().path, O_RDONLY);
    const volatile uint8_t *nothing = mmap(NULL, PAGE, PROT_READ, MAP_SHARED, empty, 0);
    ck_ok(prctl(PR_SET_DUMPABLE, 0));
    ck_abort_msg("read %d from an empty file", *nothing);
}
END_TEST

static void *read_in_thread(void *context)
{
    *(uint32_t *)context = read_singly();
    return NULL;
}

START_TEST(threads_share_what_they_learn)
{
    pthread_t threads[3];
    uint32_t failures[3];
    site_create(FILES, SMALL, 0);
    site_reopen(true, 4 * PAGE);
    site_map();
    for (uint32_t i = 0; i < 3; i++)
        ck_ok(pthread_create(&threads[i], NULL, read_in_thread, &failures[i]));
    ck_assert_uint_eq(read_together(), 0);
    for (uint32_t i = 0; i < 3; i++)
        ck_assert(pthread_join(threads[i], NULL) == 0 && failures[i] == 0);
    site_close();
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, each_path_gives_what_a_read_gives, 0, 4);
    tcase_add_loop_test(tests, a_file_that_is_removed_meanwhile_is_still_read, 0, 2);
    tcase_add_loop_test(tests, a_batch_reads_each_page_and_blob_once, 0, 6);
    tcase_add_loop_test(tests, a_checked_page_is_never_read_again, 0, 2);
    tcase_add_test(tests, a_mapping_spares_the_reads);
    tcase_add_test(tests, threads_keep_64_reads_in_flight);
    tcase_add_test(tests, a_caller_can_give_up);
    tcase_add_loop_test(tests, damage_fails_only_the_files_that_it_touches, 0, 6);
    tcase_add_loop_test(tests, an_image_that_is_cut_while_open_gives_eio, 0, 6);
    tcase_add_loop_test(tests, a_program_may_take_sigbus_back, 0, 2);
    tcase_add_loop_test_raise_signal(tests, another_sigbus_is_passed_on, SIGBUS, 0, 1);
    tcase_add_loop_exit_test(tests, another_sigbus_is_passed_on, 7, 1, 2);
    tcase_add_test(tests, threads_share_what_they_learn);
}
