/* The file device, on a host that transfers little at a time and is often interrupted. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/uio.h>
#include <unistd.h>

#include "engine/base/poller.h"
#include "engine/device/local/bounce.h"
#include "tests/support/runner.h"
#include "tests/support/store_model.h"

ssize_t __real_pread64(int fd, void *buffer, size_t length, off_t offset);
ssize_t __real_pwrite64(int fd, const void *buffer, size_t length, off_t offset);
int __real_fdatasync(int fd);

static struct rng *mischief;
static uint64_t interruptions;
static uint64_t polls;

static bool interrupted(void)
{
    if (mischief == NULL || rng_below(mischief, 3) != 0)
        return false;
    interruptions++;
    errno = EINTR;
    return true;
}

static size_t shortened(size_t length)
{
    return mischief != NULL ? rng_between(mischief, 1, length) : length;
}

ssize_t __wrap_pread64(int fd, void *buffer, size_t length, off_t offset)
{
    return interrupted() ? -1 : __real_pread64(fd, buffer, shortened(length), offset);
}

ssize_t __wrap_pwrite64(int fd, const void *buffer, size_t length, off_t offset)
{
    return interrupted() ? -1 : __real_pwrite64(fd, buffer, shortened(length), offset);
}

int __wrap_fdatasync(int fd)
{
    return interrupted() ? -1 : __real_fdatasync(fd);
}

/* The host has nothing yet, refuses to be asked so, or has a part; else it has all. */
ssize_t __wrap_preadv64v2(int fd, const struct iovec *parts, int count, off_t offset, int flags)
{
    static const int errors[] = {EAGAIN, EOPNOTSUPP, EIO};
    ck_assert(count == 1 && flags == RWF_NOWAIT);
    polls++;
    const uint64_t choice = rng_below(mischief, 5);
    if (choice < 3) {
        errno = errors[choice];
        return -1;
    }
    return __real_pread64(fd, parts->iov_base,
                          choice == 3 ? shortened(parts->iov_len) : parts->iov_len, offset);
}

/* A name for a file that vanishes with the test's process. */
static void name_scratch_file(char name[32])
{
    FILE *file = tmpfile();
    ck_assert_ptr_nonnull(file);
    snprintf(name, 32, "/proc/self/fd/%d", fileno(file));
}

START_TEST(short_and_interrupted_transfers_are_finished)
{
    struct rng rng = rng_start(__func__, 0);
    struct rng host = rng;
    char name[32];
    struct device *device = NULL;
    struct store *store = NULL;
    struct store_model model = {0};
    const struct store_format format = tiny_format();
    const struct store_options options = tiny_options();
    struct poller poller = {0};
    poller_install(_i == 1 ? &poller : NULL);
    name_scratch_file(name);
    mischief = &host;
    ck_ok(device_open(name, &(struct device_options){.mode = DEVICE_CREATE}, &device));
    ck_ok(store_create(device, &format, &options, &store));
    while (model.batches < 100)
        ck_ok(store_model_step(&model, store, &rng));
    ck_ok(store_close(store));
    ck_ok(store_open(device, &options, &store));
    ck_ok(store_model_compare(&model, store));
    ck_ok(store_close(store));
    ck_assert_int_eq(device->ops->read(device, name, 2, device->ops->size(device) - 1), -EIO);
    ck_ok(device_close(device));
    ck_assert_uint_gt(interruptions, 100);
    mischief = NULL;
    ck_assert_int_eq(polls > 0, _i);
    poller_install(NULL);
}
END_TEST

START_TEST(there_is_one_writer_or_many_readers)
{
    char name[32];
    name_scratch_file(name);
    for (uint32_t pair = 0; pair < 9; pair++) {
        struct device *first = NULL;
        struct device *second = NULL;
        int32_t holder = -1;
        ck_ok(device_open(name, &(struct device_options){.mode = pair / 3}, &first));
        const int error = device_open(
            name, &(struct device_options){.mode = pair % 3, .holder = &holder}, &second);
        ck_assert_int_eq(error, pair == 0 ? 0 : -EBUSY);
        ck_assert_int_eq(holder, pair == 0 ? 0 : getpid());
        ck_ok(device_close(first));
        ck_ok(device_close(second));
    }
}
END_TEST

/* This is the one lock that every released version takes and heeds. */
START_TEST(the_node_lock_keeps_its_place)
{
    char name[32];
    name_scratch_file(name);
    const int fd = open(name, O_RDWR);
    struct flock lock = {.l_type = F_RDLCK, .l_start = (off_t)1 << 62, .l_len = 1234};
    struct device *device = NULL;
    int32_t holder = 0;
    const struct device_options options = {.mode = DEVICE_WRITE, .holder = &holder};
    ck_ok(device_open(name, &options, &device));
    ck_assert_int_eq(fcntl(fd, F_OFD_SETLK, &lock), -1);
    ck_ok(device_close(device));
    ck_ok(fcntl(fd, F_OFD_SETLK, &lock));
    ck_assert_int_eq(device_open(name, &options, &device), -EBUSY);
    ck_assert_int_eq(holder, 1234);
    ck_ok(fcntl(fd, F_OFD_SETLK, &(struct flock){.l_type = F_RDLCK}));
    ck_ok(device_open(name, &(struct device_options){.mode = DEVICE_READ}, &device));
    ck_ok(device_close(device));
    close(fd);
}
END_TEST

/* SIGXFSZ keeps its default here, so it would end the test. */
START_TEST(the_limit_on_file_sizes_is_an_error)
{
    enum {
        LIMIT = 1 << 20
    };
    char name[32];
    struct device *device = NULL;
    struct rlimit before;
    name_scratch_file(name);
    ck_ok(getrlimit(RLIMIT_FSIZE, &before));
    ck_ok(device_open(name, &(struct device_options){.mode = DEVICE_WRITE}, &device));
    ck_ok(setrlimit(RLIMIT_FSIZE, &(struct rlimit){LIMIT, before.rlim_max}));
    ck_assert_uint_le(device->ops->headroom(device), LIMIT);
    ck_assert_int_eq(device->ops->resize(device, LIMIT + 1), -ENOSPC);
    ck_ok(device->ops->resize(device, LIMIT));
    ck_ok(device->ops->write(device, "x", 1, LIMIT - 1));
    ck_ok(setrlimit(RLIMIT_FSIZE, &(struct rlimit){LIMIT - 1, before.rlim_max}));
    ck_assert_int_eq(device->ops->write(device, "x", 1, LIMIT - 1), -ENOSPC);
    ck_ok(device_close(device));
    ck_assert_int_eq(device_open(name, &(struct device_options){.mode = DEVICE_WRITE}, &device),
                     -EFBIG);
    ck_ok(setrlimit(RLIMIT_FSIZE, &before));
}
END_TEST

START_TEST(bounce_buffers_are_aligned_and_never_shared)
{
    enum {
        HELD = 40 /* more than the huge page has */
    };
    struct rng rng = rng_start(__func__, 0);
    struct bounce bounce;
    uint8_t *held[HELD] = {0};
    size_t lengths[HELD] = {0};
    const size_t alignment = (size_t)BOUNCE_ALIGNMENT << 2 * _i;
    bounce_init(&bounce, alignment);
    const uint32_t all = bounce.free;
    for (uint32_t turn = 0; turn < 2000 + HELD; turn++) {
        const size_t i = turn < 2000 ? rng_below(&rng, HELD) : turn - 2000;
        ck_assert(held[i] == NULL || (held[i][0] == i && held[i][lengths[i] - 1] == i));
        bounce_give_back(&bounce, held[i]);
        if (turn >= 2000)
            continue;
        lengths[i] = rng_between(&rng, 1, 80 << 10);
        held[i] = bounce_take(&bounce, lengths[i]);
        ck_assert_uint_eq((uintptr_t)held[i] % alignment, 0);
        memset(held[i], (int)i, lengths[i]);
    }
    ck_assert_uint_eq(bounce.free, all);
    bounce_destroy(&bounce);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, short_and_interrupted_transfers_are_finished, 0, 2);
    tcase_add_test(tests, there_is_one_writer_or_many_readers);
    tcase_add_test(tests, the_node_lock_keeps_its_place);
    tcase_add_test(tests, the_limit_on_file_sizes_is_an_error);
    tcase_add_loop_test(tests, bounce_buffers_are_aligned_and_never_shared, 0, 2);
}
