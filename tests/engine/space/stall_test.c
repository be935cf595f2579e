/* Space is handed out while the host is slow to give or take storage. A wrong wait hangs. */
#include <semaphore.h>
#include <unistd.h>

#include "engine/space/space.h"
#include "tests/support/memory_device.h"
#include "tests/support/runner.h"

enum {
    PAGE = 4096,
    MIB = 1 << 20,
    SIZE = 16 * MIB,
    HANG_SECONDS = 60,
};

static struct {
    struct memory_device *memory;
    const struct device_ops *real;
    struct device_ops ops;
    struct io io;
    struct space space;
    sem_t stalled;
    sem_t go;
    pthread_t thread;
    uint64_t offset;
    int result;
} rig;

static void stall(void)
{
    sem_post(&rig.stalled);
    sem_wait(&rig.go);
}

static int slow_discard(struct device *device, uint64_t offset, uint64_t length)
{
    stall();
    return rig.real->discard(device, offset, length);
}

static int slow_resize(struct device *device, uint64_t size)
{
    stall();
    return rig.real->resize(device, size);
}

/* The first 16 pages are free, and so are two runs of 4 MiB, the second of them at the end. */
static void start(uint64_t limit, void *(*body)(void *))
{
    static const struct extent runs[] = {{0, 16 * PAGE}, {4 * MIB, 4 * MIB}, {12 * MIB, 4 * MIB}};
    alarm(HANG_SECONDS);
    rig.memory = memory_device_create();
    rig.real = rig.memory->device.ops;
    ck_ok(rig.real->resize(&rig.memory->device, SIZE));
    rig.memory->counts[MEMORY_RESIZE] = 0;
    rig.ops = *rig.real;
    rig.ops.discard = slow_discard;
    rig.ops.resize = slow_resize;
    rig.memory->device.ops = &rig.ops;
    io_init(&rig.io, &rig.memory->device, &(struct reporter){0});
    space_init(&rig.space, &rig.io);
    ck_ok(space_load(&rig.space, &(struct extents){0}, PAGE, limit));
    for (size_t i = 0; i < 3; i++)
        space_release(&rig.space, runs[i]);
    ck_ok(sem_init(&rig.stalled, 0, 0) | sem_init(&rig.go, 0, 0));
    ck_ok(pthread_create(&rig.thread, NULL, body, NULL));
    sem_wait(&rig.stalled);
}

static void finish(uint64_t discards, uint64_t resizes)
{
    sem_post(&rig.go);
    ck_ok(pthread_join(rig.thread, NULL));
    ck_assert_uint_eq(rig.memory->counts[MEMORY_DISCARD], discards);
    ck_assert_uint_eq(rig.memory->counts[MEMORY_RESIZE], resizes);
    space_destroy(&rig.space);
    io_destroy(&rig.io);
    ck_ok(device_close(&rig.memory->device));
    alarm(0);
}

static uint64_t must_allocate(uint64_t length, uint64_t keep_pages)
{
    uint64_t offset = 0;
    ck_ok(space_allocate(&rig.space, length, keep_pages, &offset));
    return offset;
}

static void *punch(void *unused)
{
    space_punch(&rig.space, 0);
    return unused;
}

static void *shorten(void *unused)
{
    if (space_trim(&rig.space, 0, 1))
        space_truncate(&rig.space);
    return unused;
}

static void *grow(void *unused)
{
    rig.result = space_allocate(&rig.space, 8 * MIB, 0, &rig.offset);
    return unused;
}

static void *go_on_soon(void *unused)
{
    usleep(20000);
    sem_post(&rig.go);
    return unused;
}

START_TEST(a_run_that_is_being_discarded_is_free_but_not_handed_out)
{
    start(SIZE, punch);
    ck_assert_uint_eq(space_usage(&rig.space).free, 16 * PAGE + 8 * MIB);
    ck_assert_uint_eq(must_allocate(PAGE, 0), 0);
    ck_assert_uint_eq(must_allocate(4 * MIB, 0), 12 * MIB);
    /* Nothing else fits now, so this waits rather than fail. */
    pthread_t waker;
    ck_ok(pthread_create(&waker, NULL, go_on_soon, NULL));
    ck_assert_uint_eq(must_allocate(4 * MIB, 0), 4 * MIB);
    ck_assert_uint_eq(rig.memory->counts[MEMORY_DISCARD], 1);
    ck_ok(pthread_join(waker, NULL));
    finish(1, 0);
}
END_TEST

START_TEST(pages_that_are_promised_during_a_discard_keep_their_storage)
{
    start(SIZE, punch);
    ck_ok(space_ensure(&rig.space, 4 * MIB / PAGE));
    finish(1, 0);
}
END_TEST

START_TEST(space_is_handed_out_while_the_image_shrinks)
{
    start(0, shorten);
    ck_assert_uint_eq(must_allocate(MIB, 0), 4 * MIB);
    ck_assert_uint_eq(space_size(&rig.space), 12 * MIB);
    finish(0, 1);
}
END_TEST

START_TEST(space_is_handed_out_while_the_image_grows)
{
    start(0, grow);
    ck_assert_uint_eq(must_allocate(MIB, 0), 4 * MIB);
    ck_assert_uint_eq(space_size(&rig.space), SIZE);
    finish(0, 1);
    ck_ok(rig.result);
    ck_assert_uint_eq(rig.offset, 12 * MIB);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_run_that_is_being_discarded_is_free_but_not_handed_out);
    tcase_add_test(tests, pages_that_are_promised_during_a_discard_keep_their_storage);
    tcase_add_test(tests, space_is_handed_out_while_the_image_shrinks);
    tcase_add_test(tests, space_is_handed_out_while_the_image_grows);
}
