/* Fails the n-th read, write, flush, resize and allocation, for every n, once and for good (D9). */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "tests/support/failing_malloc.h"
#include "tests/support/memory_device.h"
#include "tests/support/runner.h"
#include "tests/support/store_model.h"

enum {
    ALLOCATION = MEMORY_RESIZE + 1,
    STEPS = 22,
};

struct fault {
    uint32_t kind;
    bool persistent;
    uint64_t countdown;
    bool fired;
    bool flush_failed;
    bool wrote_after_failed_flush;
    bool told_read_only;
};

static int inject(void *context, enum memory_request request, const void *data, uint64_t length,
                  uint64_t offset)
{
    struct fault *fault = context;
    (void)data;
    (void)length;
    (void)offset;
    fault->wrote_after_failed_flush |= fault->flush_failed && request == MEMORY_WRITE;
    if (request != fault->kind || (fault->fired ? !fault->persistent : --fault->countdown > 0))
        return 0;
    fault->fired = true;
    fault->flush_failed = request == MEMORY_FLUSH;
    return -EIO;
}

static void listen(void *context, const char *line)
{
    ((struct fault *)context)->told_read_only |= strstr(line, "read-only until") != NULL;
}

static bool is_honest(int result)
{
    return result == 0 || result == -EIO || result == -ENOMEM || result == -EROFS;
}

/* Recovers, works and closes. Check allocates, so nothing is asserted until the fault is over. */
static bool work(struct memory_device *device, struct store_model *model, struct fault *fault,
                 struct rng rng)
{
    struct store_options options = tiny_options();
    struct store *store = NULL;
    options.reporter = (struct reporter){listen, fault};
    options.buffer_pages = 8;
    const int error = store_open(&device->device, &options, &store);
    if (error < 0)
        return is_honest(error) || error == -EUCLEAN;
    bool honest = true;
    for (uint32_t step = 0; step < STEPS; step++) {
        honest &= is_honest(store_model_step(model, store, &rng));
        honest &= is_honest(store_model_check_range(model, store, step * 15, step * 15 + 20));
        honest &= is_honest(step % 8 == 3   ? store_sync(store)
                            : step % 8 == 7 ? store_checkpoint(store)
                                            : 0);
    }
    struct store_stats stats;
    store_stats(store, &stats);
    honest &= stats.read_only == fault->told_read_only && (stats.read_only || !fault->flush_failed);
    const int closed = store_close(store);
    return honest && is_honest(closed) && (closed < 0 || !stats.read_only);
}

/* An unclean image that is about to grow. */
static struct memory_device *prepare(struct store_model *model, struct rng *rng)
{
    struct memory_device *device = memory_device_create();
    const struct store_format format = tiny_format();
    const struct store_options options = tiny_options();
    struct store *store = NULL;
    ck_ok(store_create(&device->device, &format, &options, &store));
    ck_ok(store_model_ballast(store, 1010000));
    while (model->batches < 26)
        ck_ok(store_model_step(model, store, rng));
    ck_ok(store_close(store));
    ck_ok(store_open(&device->device, &options, &store));
    while (model->batches < 30)
        ck_ok(store_model_step(model, store, rng));
    ck_ok(store_sync(store));
    store_abandon(store);
    return device;
}

START_TEST(a_failure_is_an_error_and_loses_nothing_acknowledged)
{
    struct rng rng = rng_start(__func__, 0);
    struct store_model start = {0};
    struct memory_device *original = prepare(&start, &rng);
    const struct store_options options = tiny_options();
    uint64_t n = 0;
    for (bool fired = true; fired;) {
        struct memory_device *device = memory_device_clone(original);
        struct store_model model = start;
        struct fault fault = {.kind = _i / 2, .persistent = _i % 2, .countdown = ++n};
        device->hook = fault.kind != ALLOCATION ? inject : NULL;
        device->context = &fault;
        failing_malloc_arm(fault.kind == ALLOCATION ? n : 0, fault.persistent);
        const bool honest = work(device, &model, &fault, rng);
        fired = fault.fired || failing_malloc_fired();
        failing_malloc_arm(0, false);
        device->hook = NULL;

        struct store *store = NULL;
        ck_assert_msg(honest && !fault.wrote_after_failed_flush, "at failure %" PRIu64, n);
        ck_assert_msg(store_open(&device->device, &options, &store) == 0 &&
                          store_model_compare(&model, store) == 0,
                      "after failure %" PRIu64, n);
        ck_assert(fired || model.batches == start.batches + STEPS);
        store_abandon(store);
        device_close(&device->device);
    }
    printf("%" PRIu64 " failures of kind %d\n", n - 1, _i / 2);
    ck_assert_uint_gt(n, 1);
    device_close(&original->device);
}
END_TEST

START_TEST(a_failed_creation_leaves_no_image)
{
    const struct store_format format = tiny_format();
    const struct store_options options = tiny_options();
    for (uint64_t n = 1, fired = true; fired; n++) {
        struct memory_device *device = memory_device_create();
        struct fault fault = {.kind = _i, .persistent = true, .countdown = n};
        struct store *store = NULL;
        device->hook = _i != ALLOCATION ? inject : NULL;
        device->context = &fault;
        failing_malloc_arm(_i == ALLOCATION ? n : 0, true);
        const int error = store_create(&device->device, &format, &options, &store);
        fired = fault.fired || failing_malloc_fired();
        failing_malloc_arm(0, false);
        device->hook = NULL;
        ck_assert(fired ? error < 0 : error == 0);
        store_abandon(store);
        ck_assert_int_lt(store_open(&device->device, &options, &store), 0);
        device_close(&device->device);
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_failure_is_an_error_and_loses_nothing_acknowledged, 0,
                        2 * (ALLOCATION + 1));
    tcase_add_loop_test(tests, a_failed_creation_leaves_no_image, MEMORY_WRITE, ALLOCATION + 1);
}
