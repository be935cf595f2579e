/*
 * Fails the n-th read, write, flush and allocation under the volume. What is left must equal an
 * image on which only the operations that reported success were done.
 */
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>

#include "tests/support/fault.h"
#include "tests/support/specimen.h"
#include "tests/support/volume_fixture.h"

enum {
    OPERATIONS = 14
};

static int find(struct volume *volume, const char *directory, const char *name, uint64_t *ino)
{
    struct volume_attr attr = {0};
    int error = volume_lookup(volume, VOLUME_ROOT, NAME(directory), &attr);
    if (error == 0 && name != NULL)
        error = volume_lookup(volume, attr.ino, NAME(name), &attr);
    *ino = attr.ino;
    return error;
}

static int operate(struct volume *volume, uint32_t operation)
{
    static const char *const targets[OPERATIONS] = {"sparse", "one blob", "sparse", "sparse",
                                                    "xattrs", "xattrs",   "xattrs", "one blob"};
    static const char filler[9000] = "filler";
    struct volume_attr attr = {.size = 203000, .mode = 0600};
    size_t done = 0;
    uint64_t ino = 0;
    const int error = find(volume, "contents", targets[operation], &ino);
    if (error < 0)
        return error;
    switch (operation) {
    case 0:
    case 1:
        return volume_write(volume, ino, operation == 0 ? 201000 : 8000, slice_of(filler, 9000),
                            &done);
    case 2:
        return volume_fallocate(volume, ino, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 200500,
                                99);
    case 3:
    case 4:
        return volume_setattr(volume, ino, operation == 3 ? VOLUME_SET_SIZE : VOLUME_SET_MODE,
                              &attr, &attr);
    case 5:
        return volume_setxattr(volume, ino, NAME("user.record"), slice_of(filler, 6000), 0);
    case 6:
        return volume_removexattr(volume, ino, NAME("user.blob"));
    case 7:
        return volume_link(volume, ino, VOLUME_ROOT, NAME("second name"), &attr);
    case 8:
        return volume_make(volume, &fixture_caller, ino, NAME("new"),
                           &(struct volume_new){.mode = S_IFDIR}, &attr);
    case 9:
        return store_checkpoint(volume_store(volume));
    case 10:
        return volume_rename(volume, &fixture_caller, VOLUME_ROOT, NAME("busy"), ino,
                             NAME("sparse"), 0);
    case 11:
        return volume_unlink(volume, ino, NAME("xattrs"));
    case 12:
        return volume_unlink(volume, VOLUME_ROOT, NAME("linked again"));
    default:
        return volume_sync(volume);
    }
}

/* Does the operations in `wanted`, and returns those that succeeded. Check must not allocate. */
static uint32_t work(struct memory_device *device, uint32_t wanted, bool *honest)
{
    struct volume *volume = NULL;
    uint32_t succeeded = 0;
    const int error = specimen_open(device, false, &volume);
    *honest = fault_explains(error) || error == -EUCLEAN;
    for (uint32_t i = 0; error == 0 && i < OPERATIONS; i++) {
        specimen_set_clock(1000000 + 1000 * i);
        const int result = wanted & 1U << i ? operate(volume, i) : -EIO;
        *honest &= fault_explains(result);
        succeeded |= (uint32_t)(result == 0) << i;
    }
    specimen_set_clock(0);
    if (error == 0)
        *honest &= fault_explains(volume_close(volume));
    return succeeded;
}

static char *listing_after(struct memory_device *device)
{
    struct check_summary summary;
    char *text = specimen_listing(device, false);
    ck_ok(check_volume(&device->device, &(struct check_options){0}, &summary));
    ck_assert(summary.problems == 0 && summary.orphans == 0);
    device_close(&device->device);
    return text;
}

START_TEST(a_failed_operation_leaves_no_trace)
{
    static char *expected[1 << OPERATIONS];
    const uint32_t kind = _i % FAULT_KINDS;
    const uint32_t variant = _i / FAULT_KINDS; /* bit 0 makes the fault last, bit 1 compresses */
    struct memory_device *original = specimen_create_compressed(variant / 2);
    uint64_t n = 0;
    for (bool fired = true, honest = false; fired;) {
        struct memory_device *device = memory_device_clone(original);
        struct fault fault = {.kind = kind, .persistent = variant % 2, .countdown = ++n};
        fault_arm(&fault, device);
        const uint32_t succeeded = work(device, UINT32_MAX, &honest);
        fired = fault_disarm(&fault, device);
        ck_assert_msg(honest && (fired || succeeded == (1 << OPERATIONS) - 1), "at %" PRIu64, n);
        if (expected[succeeded] == NULL) {
            struct memory_device *twin = memory_device_clone(original);
            ck_assert_uint_eq(work(twin, succeeded, &honest), succeeded);
            expected[succeeded] = listing_after(twin);
        }
        char *found = listing_after(device);
        ck_assert_msg(strcmp(found, expected[succeeded]) == 0, "after failure %" PRIu64, n);
        free(found);
    }
    printf("%" PRIu64 " failures of kind %" PRIu32 "\n", n - 1, kind);
    ck_assert(n > 1 || kind == MEMORY_RESIZE);
    for (size_t i = 0; i < sizeof expected / sizeof *expected; i++)
        free(expected[i]);
    device_close(&original->device);
}
END_TEST

START_TEST(a_failed_read_is_an_error_and_never_wrong)
{
    struct memory_device *device = specimen_create_compressed(_i / 2);
    char *expected = specimen_listing(device, false);
    static char found[1 << 16];
    /* Listing makes thousands of requests, nearly all alike, so the later ones are sampled. */
    for (uint64_t n = 1, fired = true; fired; n += long_mode() ? 1 : 1 + n / 60) {
        struct fault fault = {.kind = _i % 2 == 0 ? MEMORY_READ : FAULT_ALLOCATION, .countdown = n};
        struct volume *volume = NULL;
        struct check_summary summary;
        FILE *out = fmemopen(found, sizeof found, "w");
        fault_arm(&fault, device);
        const int checked = check_volume(&device->device, &(struct check_options){0}, &summary);
        int error = specimen_open(device, true, &volume);
        if (error == 0)
            error = specimen_list(volume, out);
        if (volume != NULL)
            volume_abandon(volume);
        fired = fault_disarm(&fault, device);
        ck_ok(fclose(out));
        ck_assert(error < 0 ? fired && fault_explains(error) : strcmp(found, expected) == 0);
        /* To fsck, an unreadable sector is damage; a lack of memory never is. */
        ck_assert(checked < 0 ? fired : summary.problems == 0 || (fired && _i % 2 == 0));
    }
    free(expected);
    device_close(&device->device);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_failed_operation_leaves_no_trace, 0,
                        (long_mode() ? 4 : 3) * FAULT_KINDS);
    tcase_add_loop_test(tests, a_failed_read_is_an_error_and_never_wrong, 0, 4);
}
