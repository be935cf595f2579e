#include "tools/phfs/images/blank.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "engine/base/bytes.h"
#include "engine/device/name.h"
#include "tools/phfs/images/signatures.h"

enum {
    SPAN = 1 << 20 /* most formats keep their signatures this near to an end of a device */
};

static int check_span(struct device *device, uint8_t *buffer, uint64_t offset)
{
    const size_t length = (size_t)min_u64(device->ops->size(device) - offset, SPAN);
    const int error = device->ops->read(device, buffer, length, offset);
    for (size_t i = 0; error == 0 && i < length; i++) {
        if (buffer[i] != 0)
            return -EEXIST;
    }
    return error;
}

/* Holes are skipped, where the host tells of them. */
static int check_file(const char *name, struct device *device, uint8_t *buffer)
{
    const int fd = open(name, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    const uint64_t size = device->ops->size(device);
    int error = 0;
    for (uint64_t at = 0; error == 0 && at < size; at += SPAN) {
        const off_t data = lseek(fd, (off_t)at, SEEK_DATA);
        if (data < 0 && errno == ENXIO)
            break;
        at = data < 0 ? at : min_u64((uint64_t)data, size);
        error = check_span(device, buffer, at);
    }
    close(fd);
    return error;
}

static int check_block_device(const char *name, struct device *device, uint8_t *buffer)
{
    const uint64_t size = device->ops->size(device);
    int error = check_span(device, buffer, 0);
    if (error == 0)
        error = check_span(device, buffer, size - min_u64(size, SPAN));
    return error < 0 ? error : signatures_check(name, size);
}

int blank_check(const char *name, struct device *device)
{
    if (device_kind_of(name) != DEVICE_LOCAL)
        return -EEXIST;
    uint8_t *buffer = malloc(SPAN);
    if (buffer == NULL)
        return -ENOMEM;
    const int error = device->ops->resize != NULL ? check_file(name, device, buffer)
                                                  : check_block_device(name, device, buffer);
    free(buffer);
    return error;
}
