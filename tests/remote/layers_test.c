/* Readahead and the disk cache, stacked on a device in memory. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "engine/base/bytes.h"
#include "engine/device/remote/layer.h"
#include "tests/support/memory_device.h"
#include "tests/support/random.h"
#include "tests/support/runner.h"

enum {
    IMAGE_BYTES = (9 << 20) + 1234,
    READ_BYTES = 100000,
    BAD_OFFSET = 7 << 20,
};

struct stack {
    struct rng rng;
    struct memory_device *origin;
    struct device *top;
    uint32_t failures;
};

/* The cache's file is gone from the directory, and the directory too, once this returns. */
static void add_cache(struct stack *stack, uint64_t bytes)
{
    char directory[] = "layers-XXXXXX";
    char file[64];
    ck_assert_ptr_nonnull(mkdtemp(directory));
    const struct device_options options = {.cache_directory = directory, .cache_bytes = bytes};
    ck_ok(disk_cache_stack(&options, rng_next(&stack->rng), &stack->top));
    snprintf(file, sizeof file, "%s/phfs-blocks-%u", directory, geteuid());
    ck_ok(unlink(file));
    ck_ok(rmdir(directory));
}

static struct stack stack_create(const char *test, uint64_t stream)
{
    struct stack stack = {.rng = rng_start(test, stream),
                          .origin = memory_device_create_fixed(IMAGE_BYTES)};
    rng_fill(&stack.rng, stack.origin->bytes, IMAGE_BYTES);
    stack.top = &stack.origin->device;
    return stack;
}

/* A read that succeeds must be right. */
static int read_checked(const struct stack *stack, uint64_t offset, size_t length)
{
    uint8_t *bytes = malloc(length + 1);
    ck_assert_ptr_nonnull(bytes);
    const int error = stack->top->ops->read(stack->top, bytes, length, offset);
    ck_assert(error < 0 || memcmp(bytes, stack->origin->bytes + offset, length) == 0);
    free(bytes);
    return error;
}

static int refuse_bad_offset(void *context, enum memory_request request, const void *data,
                             uint64_t length, uint64_t offset)
{
    const bool bad = offset <= BAD_OFFSET && BAD_OFFSET < offset + length;
    (void)request;
    (void)data;
    ((struct stack *)context)->failures += bad;
    return bad ? -EIO : 0;
}

/* With a cache of one slot, of a few, and of more than the image needs. */
START_TEST(any_range_reads_right)
{
    static const uint64_t cache_bytes[] = {1, 50000, 2 * IMAGE_BYTES};
    struct stack stack = stack_create(__func__, _i);
    add_cache(&stack, cache_bytes[_i]);
    ck_ok(readahead_stack(NULL, &stack.top));
    for (uint32_t i = 0; i < 100; i++) {
        const uint64_t length = rng_below(&stack.rng, UINT64_C(1) << rng_below(&stack.rng, 24));
        const uint64_t last = IMAGE_BYTES - length;
        const uint64_t offset = i % 10 == 0 ? last : rng_between(&stack.rng, 0, last);
        ck_ok(read_checked(&stack, offset, length));
        if (i % 20 == 0)
            device_forget(stack.top, offset, length);
    }
    ck_assert_int_eq(read_checked(&stack, IMAGE_BYTES - 1, 2), -EIO);
    ck_ok(device_close(stack.top));
}
END_TEST

START_TEST(a_failed_readahead_fails_no_read_and_is_not_repeated)
{
    struct stack stack = stack_create(__func__, 0);
    stack.origin->hook = refuse_bad_offset;
    stack.origin->context = &stack;
    ck_ok(readahead_stack(NULL, &stack.top));
    for (uint64_t offset = 0; offset + READ_BYTES <= IMAGE_BYTES; offset += READ_BYTES)
        ck_assert_int_eq(read_checked(&stack, offset, READ_BYTES),
                         offset / READ_BYTES == BAD_OFFSET / READ_BYTES ? -EIO : 0);
    ck_assert_uint_eq(stack.failures, 2);
    ck_ok(device_close(stack.top));
}
END_TEST

START_TEST(what_is_cached_needs_no_origin)
{
    struct stack stack = stack_create(__func__, 0);
    add_cache(&stack, 2 * IMAGE_BYTES);
    ck_ok(read_checked(&stack, 4 << 20, 20 * READ_BYTES));
    stack.origin->hook = refuse_bad_offset;
    stack.origin->context = &stack;
    ck_ok(readahead_stack(NULL, &stack.top));
    for (uint64_t i = 0; i < 20; i++)
        ck_ok(read_checked(&stack, (4 << 20) + i * READ_BYTES, READ_BYTES));
    ck_ok(device_close(stack.top));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, any_range_reads_right, 0, 3);
    tcase_add_test(tests, a_failed_readahead_fails_no_read_and_is_not_repeated);
    tcase_add_test(tests, what_is_cached_needs_no_origin);
}
