#include "tools/phfs/images/signatures.h"

#include <blkid.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

struct eraser {
    struct device device;
    struct device *inner;
    const char *name;
    bool erased;
};

/* Erasing one signature makes the probe look again, and so find that format's spare copies. */
static int visit_signatures(blkid_probe probe, bool erase)
{
    blkid_probe_enable_superblocks(probe, true);
    blkid_probe_set_superblocks_flags(probe, BLKID_SUBLKS_MAGIC | BLKID_SUBLKS_BADCSUM);
    blkid_probe_enable_partitions(probe, true);
    blkid_probe_set_partitions_flags(probe, BLKID_PARTS_MAGIC | BLKID_PARTS_FORCE_GPT);
    int result;
    while ((result = blkid_do_probe(probe)) == 0) {
        if (!erase)
            return -EEXIST;
        if (blkid_do_wipe(probe, false) != 0)
            return -EIO;
    }
    return result < 0 ? -EIO : 0;
}

static int scan(const char *name, uint64_t size, bool erase)
{
    const int fd = open(name, (erase ? O_RDWR : O_RDONLY) | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    blkid_probe probe = blkid_new_probe();
    int error = -ENOMEM;
    if (probe != NULL)
        error = blkid_probe_set_device(probe, fd, 0, (blkid_loff_t)size) == 0
                    ? visit_signatures(probe, erase)
                    : -EIO;
    blkid_free_probe(probe);
    close(fd);
    return error;
}

int signatures_check(const char *name, uint64_t size)
{
    return scan(name, size, false);
}

static struct device *inner_of(struct device *device)
{
    return ((struct eraser *)device)->inner;
}

static int eraser_read(struct device *device, void *buffer, size_t length, uint64_t offset)
{
    return inner_of(device)->ops->read(inner_of(device), buffer, length, offset);
}

static uint64_t eraser_size(struct device *device)
{
    return inner_of(device)->ops->size(inner_of(device));
}

static int eraser_write(struct device *device, const void *buffer, size_t length, uint64_t offset)
{
    struct eraser *self = (struct eraser *)device;
    if (!self->erased) {
        const int error = scan(self->name, eraser_size(device), true);
        if (error < 0)
            return error;
        self->erased = true;
    }
    return self->inner->ops->write(self->inner, buffer, length, offset);
}

static int eraser_flush(struct device *device)
{
    return inner_of(device)->ops->flush(inner_of(device));
}

static void eraser_start_flush(struct device *device, uint64_t offset, uint64_t length)
{
    device_start_flush(inner_of(device), offset, length);
}

static int eraser_discard(struct device *device, uint64_t offset, uint64_t length)
{
    return inner_of(device)->ops->discard(inner_of(device), offset, length);
}

static int eraser_close(struct device *device)
{
    const int error = device_close(inner_of(device));
    free(device);
    return error;
}

int signatures_erase_on_write(const char *name, struct device **device)
{
    static const struct device_ops ops = {
        .read = eraser_read,
        .write = eraser_write,
        .flush = eraser_flush,
        .start_flush = eraser_start_flush,
        .size = eraser_size,
        .discard = eraser_discard,
        .close = eraser_close,
    };
    struct eraser *self = malloc(sizeof *self);
    if (self == NULL)
        return -ENOMEM;
    *self = (struct eraser){.device.ops = &ops, .inner = *device, .name = name};
    *device = &self->device;
    return 0;
}
