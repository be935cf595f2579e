/* An image that is a Ceph RBD image. Like a file, it grows and shrinks with its contents. */
#include <errno.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "engine/base/bytes.h"
#include "engine/device/kinds.h"
#include "engine/device/remote/rbd_read.h"

enum {
    REQUEST_MAX = 1 << 30 /* librbd counts a request's bytes in an int */
};

struct rbd_device {
    struct device device;
    struct rbd_session session;
    bool writable;
    _Atomic uint64_t size;
};

static struct rbd_device *rbd_of(struct device *device)
{
    return (struct rbd_device *)device;
}

/* librbd cuts a request short at the image's end. */
static int outcome(ssize_t result, size_t wanted)
{
    if (result < 0)
        return result == -EDQUOT ? -ENOSPC : (int)result;
    return (size_t)result == wanted ? 0 : -EIO;
}

static int image_read(struct device *device, void *buffer, size_t length, uint64_t offset)
{
    const struct rbd_session *session = &rbd_of(device)->session;
    int error = device_holds(device, length, offset) ? 0 : -EIO;
    for (size_t done = 0; error == 0 && done < length; done += REQUEST_MAX) {
        const size_t part = (size_t)min_u64(length - done, REQUEST_MAX);
        error =
            outcome(rbd_session_read(session, (char *)buffer + done, part, offset + done), part);
    }
    return error;
}

/* The flag gets a write past librbd's cache, should the pool's settings have turned that on. */
static int image_write(struct device *device, const void *buffer, size_t length, uint64_t offset)
{
    const struct rbd_session *session = &rbd_of(device)->session;
    int error = rbd_of(device)->writable ? 0 : -EROFS;
    for (size_t done = 0; error == 0 && done < length; done += REQUEST_MAX) {
        const size_t part = (size_t)min_u64(length - done, REQUEST_MAX);
        error = outcome(session->ceph->rbd_write2(session->image, offset + done, part,
                                                  (const char *)buffer + done,
                                                  LIBRADOS_OP_FLAG_FADVISE_FUA),
                        part);
    }
    return error;
}

static int image_flush(struct device *device)
{
    const struct rbd_device *self = rbd_of(device);
    return self->writable ? self->session.ceph->rbd_flush(self->session.image) : 0;
}

static uint64_t image_size(struct device *device)
{
    return rbd_of(device)->size;
}

static int image_resize(struct device *device, uint64_t size)
{
    struct rbd_device *self = rbd_of(device);
    const int error =
        self->writable ? self->session.ceph->rbd_resize(self->session.image, size) : -EROFS;
    if (error == 0)
        self->size = size;
    return outcome(error, 0);
}

static int image_discard(struct device *device, uint64_t offset, uint64_t length)
{
    const struct rbd_session *session = &rbd_of(device)->session;
    int result = rbd_of(device)->writable ? 0 : -EROFS;
    for (uint64_t done = 0; result >= 0 && done < length; done += REQUEST_MAX)
        result = session->ceph->rbd_discard(session->image, offset + done,
                                            min_u64(length - done, REQUEST_MAX));
    return result < 0 ? result : 0;
}

static int image_close(struct device *device)
{
    const int error = rbd_session_close(&rbd_of(device)->session);
    free(device);
    return error;
}

static const struct device_ops rbd_ops = {
    .read = image_read,
    .write = image_write,
    .flush = image_flush,
    .size = image_size,
    .resize = image_resize,
    .discard = image_discard,
    .close = image_close,
    .remote = true,
};

static int learn_size(struct rbd_device *self, const struct reporter *reporter)
{
    uint64_t size = 0;
    const int error = self->session.ceph->rbd_get_size(self->session.image, &size);
    if (error < 0)
        report(reporter, "cannot learn the size: %s", error_text(error));
    self->size = size;
    return error;
}

int rbd_device_open(const char *name, const struct device_options *options, struct device **out)
{
    struct rbd_device *self = malloc(sizeof *self);
    if (self == NULL) {
        report(&options->reporter, "cannot open: %s", error_text(-ENOMEM));
        return -ENOMEM;
    }
    *self = (struct rbd_device){.device.ops = &rbd_ops, .writable = options->mode != DEVICE_READ};
    int error = rbd_session_open(name, options, &self->session);
    if (error == 0)
        error = learn_size(self, &options->reporter);
    if (error < 0)
        (void)image_close(&self->device);
    else
        *out = &self->device;
    return error;
}
