#include "tools/lab/apparatus/ram_device.h"

#include <errno.h>
#include <stdlib.h>

#include "engine/base/bytes.h"

struct ram {
    struct device device;
    struct writer bytes;
};

static struct writer *bytes_of(struct device *device)
{
    return &((struct ram *)device)->bytes;
}

static uint64_t ram_size(struct device *device)
{
    return bytes_of(device)->length;
}

static int ram_read(struct device *device, void *buffer, size_t length, uint64_t offset)
{
    if (!device_holds(device, length, offset))
        return -EIO;
    slice_copy(buffer, slice_of(bytes_of(device)->data + offset, length));
    return 0;
}

static int ram_write(struct device *device, const void *buffer, size_t length, uint64_t offset)
{
    if (!device_holds(device, length, offset))
        return -ENOSPC;
    slice_copy(bytes_of(device)->data + offset, slice_of(buffer, length));
    return 0;
}

static int ram_flush(struct device *device)
{
    (void)device;
    return 0;
}

static int ram_resize(struct device *device, uint64_t size)
{
    struct writer *bytes = bytes_of(device);
    if (size <= bytes->length) {
        bytes->length = (size_t)size;
        return 0;
    }
    const size_t more = (size_t)size - bytes->length;
    void *fresh = writer_extend(bytes, more);
    if (fresh == NULL)
        return -ENOMEM;
    memset(fresh, 0, more);
    return 0;
}

static int ram_close(struct device *device)
{
    writer_release(bytes_of(device));
    free(device);
    return 0;
}

int ram_open(struct device **out)
{
    static const struct device_ops ops = {
        ram_read, ram_write, ram_flush, ram_size, ram_resize, .close = ram_close,
    };
    struct ram *ram = calloc(1, sizeof *ram);
    if (ram == NULL)
        return -ENOMEM;
    ram->device.ops = &ops;
    *out = &ram->device;
    return 0;
}
