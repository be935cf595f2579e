#include "tests/support/fault.h"

#include <errno.h>

void *__real_malloc(size_t size);
void *__real_calloc(size_t count, size_t size);
void *__real_realloc(void *old, size_t size);

static struct fault *armed;

static bool fires(struct fault *fault, uint32_t kind)
{
    if (fault == NULL || kind != fault->kind ||
        (fault->fired ? !fault->persistent : --fault->countdown > 0))
        return false;
    fault->fired = true;
    fault->flush_failed = kind == MEMORY_FLUSH;
    return true;
}

static int inject(void *context, enum memory_request request, const void *data, uint64_t length,
                  uint64_t offset)
{
    struct fault *fault = context;
    (void)data;
    (void)length;
    (void)offset;
    fault->wrote_after_failed_flush |= fault->flush_failed && request == MEMORY_WRITE;
    return request != MEMORY_DISCARD && fires(fault, request) ? -EIO : 0;
}

void fault_arm(struct fault *fault, struct memory_device *device)
{
    armed = device->context = fault;
    device->hook = inject;
}

bool fault_disarm(const struct fault *fault, struct memory_device *device)
{
    armed = NULL;
    device->hook = NULL;
    return fault->fired;
}

bool fault_explains(int result)
{
    return result == 0 || result == -EIO || result == -ENOMEM || result == -EROFS;
}

void *__wrap_malloc(size_t size)
{
    return fires(armed, FAULT_ALLOCATION) ? NULL : __real_malloc(size);
}

void *__wrap_calloc(size_t count, size_t size)
{
    return fires(armed, FAULT_ALLOCATION) ? NULL : __real_calloc(count, size);
}

void *__wrap_realloc(void *old, size_t size)
{
    return fires(armed, FAULT_ALLOCATION) ? NULL : __real_realloc(old, size);
}
