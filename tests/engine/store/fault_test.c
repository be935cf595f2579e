/* Fails the n-th read, write, flush, resize and allocation, for every n, once and for good (D9). */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "tests/support/fault.h"
#include "tests/support/memory_device.h"
#include "tests/support/runner.h"
#include "tests/support/store_model.h"

enum {
    STEPS = 22
};

static void listen(void *context, const char *line)
{
    *(bool *)context |= strstr(line, "read-only until") != NULL;
}

/* Recovers, works and closes. */
static bool work(struct memory_device *device, struct store_model *model, const struct fault *fault,
                 struct rng rng, bool staging)
{
    struct store_options options = tiny_options();
    struct store *store = NULL;
    bool told_read_only = false;
    options.reporter = (struct reporter){listen, &told_read_only};
    options.buffer_pages = 8;
    if (staging) {
        options.policy = tiny_staging();
        options.pending_bytes = 4096;
    }
    const int error = store_open(&device->device, &options, &store);
    if (error < 0)
        return fault_explains(error) || error == -EUCLEAN;
    bool honest = true;
    for (uint32_t step = 0; step < STEPS; step++) {
        honest &= fault_explains(store_model_step(model, store, &rng));
        honest &= fault_explains(store_model_check_range(model, store, step * 15, step * 15 + 20));
        honest &= fault_explains(step % 8 == 3   ? store_sync(store)
                                 : step % 8 == 7 ? store_checkpoint(store)
                                                 : 0);
    }
    honest &= fault_explains(store_model_compact(store));
    struct store_stats stats;
    store_stats(store, &stats);
    honest &= fault->fired || (stats.folded > 0) == staging;
    honest &= stats.read_only == told_read_only && (stats.read_only || !fault->flush_failed);
    const int closed = store_close(store);
    return honest && fault_explains(closed) && (closed < 0 || !stats.read_only);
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
        struct fault fault = {.kind = _i / 2 % FAULT_KINDS, .persistent = _i % 2, .countdown = ++n};
        fault_arm(&fault, device);
        const bool honest = work(device, &model, &fault, rng, _i >= 2 * FAULT_KINDS);
        fired = fault_disarm(&fault, device);

        struct store *store = NULL;
        ck_assert_msg(honest && !fault.wrote_after_failed_flush, "at failure %" PRIu64, n);
        ck_assert_msg(store_open(&device->device, &options, &store) == 0 &&
                          store_model_compare(&model, store) == 0,
                      "after failure %" PRIu64, n);
        ck_assert(fired || model.batches == start.batches + STEPS);
        store_abandon(store);
        device_close(&device->device);
    }
    printf("%" PRIu64 " failures of kind %d\n", n - 1, _i / 2 % FAULT_KINDS);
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
        fault_arm(&fault, device);
        const int error = store_create(&device->device, &format, &options, &store);
        fired = fault_disarm(&fault, device);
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
                        4 * FAULT_KINDS);
    tcase_add_loop_test(tests, a_failed_creation_leaves_no_image, MEMORY_WRITE, FAULT_KINDS);
}
