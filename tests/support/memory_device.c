#include "tests/support/memory_device.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

enum {
    HUGE_PAGE = 2 << 20
};

/* Memory comes from mmap(), so that tests which make malloc() fail leave the device alone. */
static void *map(void *old, uint64_t old_size, uint64_t size)
{
    void *memory = old != NULL ? mremap(old, old_size, size, MREMAP_MAYMOVE)
                               : mmap(NULL, size, PROT_READ | PROT_WRITE,
                                      MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (memory == MAP_FAILED)
        abort();
    return memory;
}

static void set_size(struct memory_device *self, uint64_t size)
{
    if (size > self->mapped) {
        /* Tests make thousands of images, and huge pages spare them most of their page faults. */
        const uint64_t mapped = (2 * size + HUGE_PAGE - 1) / HUGE_PAGE * HUGE_PAGE;
        self->bytes = map(self->bytes, self->mapped, mapped);
        self->mapped = mapped;
        (void)madvise(self->bytes, mapped, MADV_HUGEPAGE);
    }
    if (size < self->size)
        memset(self->bytes + size, 0, self->size - size);
    self->size = size;
}

static int perform(struct memory_device *self, enum memory_request request, void *data,
                   uint64_t length, uint64_t offset)
{
    if (request == MEMORY_RESIZE) {
        if (self->host_limit != 0 && offset > self->host_limit && offset > self->size)
            return -ENOSPC;
        set_size(self, offset);
    } else if (offset > self->size || length > self->size - offset) {
        return -EIO;
    } else if (length > 0 && request == MEMORY_READ) {
        memcpy(data, self->bytes + offset, length);
    } else if (length > 0 && request == MEMORY_WRITE) {
        memcpy(self->bytes + offset, data, length);
    } else if (length > 0 && request == MEMORY_DISCARD) {
        memset(self->bytes + offset, 0, length);
    }
    return 0;
}

static int submit(struct device *device, enum memory_request request, void *data, uint64_t length,
                  uint64_t offset)
{
    struct memory_device *self = (struct memory_device *)device;
    pthread_mutex_lock(&self->lock);
    self->counts[request]++;
    int error = self->hook != NULL ? self->hook(self->context, request, data, length, offset) : 0;
    if (error == 0)
        error = perform(self, request, data, length, offset);
    pthread_mutex_unlock(&self->lock);
    return error;
}

static int memory_read(struct device *device, void *buffer, size_t length, uint64_t offset)
{
    return submit(device, MEMORY_READ, buffer, length, offset);
}

static int memory_write(struct device *device, const void *buffer, size_t length, uint64_t offset)
{
    return submit(device, MEMORY_WRITE, (void *)buffer, length, offset);
}

static int memory_flush(struct device *device)
{
    return submit(device, MEMORY_FLUSH, NULL, 0, 0);
}

static int memory_resize(struct device *device, uint64_t size)
{
    return submit(device, MEMORY_RESIZE, NULL, 0, size);
}

static int memory_discard(struct device *device, uint64_t offset, uint64_t length)
{
    return submit(device, MEMORY_DISCARD, NULL, length, offset);
}

static uint64_t memory_size(struct device *device)
{
    struct memory_device *self = (struct memory_device *)device;
    pthread_mutex_lock(&self->lock);
    const uint64_t size = self->size;
    pthread_mutex_unlock(&self->lock);
    return size;
}

static uint64_t memory_headroom(struct device *device)
{
    const uint64_t limit = ((struct memory_device *)device)->host_limit;
    const uint64_t size = memory_size(device);
    if (limit == 0)
        return 1ULL << 40;
    return limit > size ? limit - size : 0;
}

static int memory_close(struct device *device)
{
    struct memory_device *self = (struct memory_device *)device;
    if (self->bytes != NULL)
        munmap(self->bytes, self->mapped);
    pthread_mutex_destroy(&self->lock);
    munmap(self, sizeof *self);
    return 0;
}

static const struct device_ops growing_ops = {
    .read = memory_read,
    .write = memory_write,
    .flush = memory_flush,
    .size = memory_size,
    .resize = memory_resize,
    .discard = memory_discard,
    .headroom = memory_headroom,
    .close = memory_close,
};

static const struct device_ops fixed_ops = {
    .read = memory_read,
    .write = memory_write,
    .flush = memory_flush,
    .size = memory_size,
    .discard = memory_discard,
    .close = memory_close,
};

struct memory_device *memory_device_create(void)
{
    struct memory_device *self = map(NULL, 0, sizeof *self);
    self->device.ops = &growing_ops;
    pthread_mutex_init(&self->lock, NULL);
    return self;
}

struct memory_device *memory_device_create_fixed(uint64_t size)
{
    struct memory_device *self = memory_device_create();
    self->device.ops = &fixed_ops;
    set_size(self, size);
    return self;
}

struct memory_device *memory_device_clone(const struct memory_device *original)
{
    struct memory_device *self = memory_device_create_fixed(original->size);
    self->device.ops = original->device.ops;
    self->host_limit = original->host_limit;
    if (original->size > 0)
        memcpy(self->bytes, original->bytes, original->size);
    return self;
}
