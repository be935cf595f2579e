#include "engine/api/boundary.h"

#include "engine/base/bytes.h"

static uint32_t size_of(const void *sized)
{
    uint32_t size;
    memcpy(&size, sized, sizeof size);
    return size;
}

int sized_read(void *ours, size_t our_size, size_t least, const void *theirs)
{
    memset(ours, 0, our_size);
    if (theirs == NULL)
        return 0;
    const uint32_t size = size_of(theirs);
    if (size < least)
        return -EINVAL;
    for (size_t i = our_size; i < size; i++)
        if (((const uint8_t *)theirs)[i] != 0)
            return -E2BIG;
    memcpy(ours, theirs, min_u64(size, our_size));
    return 0;
}

int sized_write(void *theirs, size_t least, const void *ours, size_t our_size)
{
    const uint32_t size = size_of(theirs);
    if (size < least)
        return -EINVAL;
    memset(theirs, 0, size);
    memcpy(theirs, ours, min_u64(size, our_size));
    memcpy(theirs, &size, sizeof size);
    return 0;
}

int device_open_existing(const char *name, const struct store_options *options, struct device **out)
{
    const struct device_options wanted = {.mode = options->read_only ? DEVICE_READ : DEVICE_WRITE,
                                          .reporter = options->reporter};
    return device_open(name, &wanted, out);
}

int device_open_new(const char *name, bool overwrite, struct reporter reporter, struct device **out)
{
    struct device *device;
    const int result = device_open(
        name, &(struct device_options){.mode = DEVICE_CREATE, .reporter = reporter}, &device);
    if (result != 0)
        return result;
    if (!overwrite && device->ops->size(device) > 0) {
        report(&reporter, "it is not empty, and overwriting was not asked for");
        (void)device_close(device);
        return -EEXIST;
    }
    *out = device;
    return 0;
}

void device_give_up(struct device *device, bool was_empty)
{
    if (was_empty && device->ops->resize != NULL)
        (void)device->ops->resize(device, 0);
    (void)device_close(device);
}
