#include "engine/device/io.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <sys/uio.h>

#include "engine/base/cancellation.h"

enum {
    SMALLEST_READ = 4096
};

void io_init(struct io *io, struct device *device, const struct reporter *reporter)
{
    *io = (struct io){
        .device = device,
        .reporter = *reporter,
        .flush_lock = MUTEX_INITIALIZER,
    };
}

void io_destroy(struct io *io)
{
    mutex_destroy(&io->flush_lock);
}

static int failed(struct io *io, const char *verb, int error, size_t length, uint64_t offset)
{
    report(&io->reporter, "cannot %s %zu bytes at offset %" PRIu64 ": %s", verb, length, offset,
           error_text(error));
    return error == -ENOMEM || error == -ENOSPC ? error : -EIO;
}

int io_try_read(struct io *io, void *buffer, size_t length, uint64_t offset)
{
    io_count_read(io, length);
    return io->device->ops->read(io->device, buffer, length, offset);
}

int io_read_cached(struct io *io, void *buffer, size_t length, uint64_t offset)
{
    const ssize_t got = preadv2(device_descriptor(io->device), &(struct iovec){buffer, length}, 1,
                                (off_t)offset, RWF_NOWAIT);
    if (got < 0 || (size_t)got != length)
        return got >= 0 || errno == EAGAIN ? -EAGAIN : -EOPNOTSUPP;
    io_count_read(io, length);
    return 0;
}

int io_read(struct io *io, void *buffer, size_t length, uint64_t offset)
{
    const int error = io_try_read(io, buffer, length, offset);
    if (error == -EINTR && cancellation_check() < 0)
        return error;
    if (error < 0 && io->device->ops->remote && device_holds(io->device, length, offset))
        io->device->unreached = true;
    return error < 0 ? failed(io, "read", error, length, offset) : 0;
}

int io_read_around_errors(struct io *io, void *buffer, size_t length, uint64_t offset)
{
    int error = io_read(io, buffer, length, offset);
    if (error != -EIO)
        return error;
    if (length <= SMALLEST_READ) {
        memset(buffer, 0, length);
        return 0;
    }
    const size_t half = (length / 2 + SMALLEST_READ - 1) / SMALLEST_READ * SMALLEST_READ;
    error = io_read_around_errors(io, buffer, half, offset);
    return error < 0
               ? error
               : io_read_around_errors(io, (uint8_t *)buffer + half, length - half, offset + half);
}

int io_write(struct io *io, const void *buffer, size_t length, uint64_t offset)
{
    io->writes++;
    io->bytes_written += length;
    const int error = io->device->ops->write(io->device, buffer, length, offset);
    return error < 0 ? failed(io, "write", error, length, offset) : 0;
}

int io_flush(struct io *io)
{
    mutex_lock(&io->flush_lock);
    if (!io->flush_failed) {
        io->flushes++;
        const int error = io->device->ops->flush(io->device);
        if (error < 0)
            report(&io->reporter, "cannot flush the device: %s", error_text(error));
        io->flush_failed = error < 0;
    }
    const bool lost = io->flush_failed;
    mutex_unlock(&io->flush_lock);
    return lost ? -EIO : 0;
}
