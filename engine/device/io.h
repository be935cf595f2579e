/* The engine's one way to its device: counts each request and reports each failure. */
#ifndef ENGINE_DEVICE_IO_H
#define ENGINE_DEVICE_IO_H

#include <stdatomic.h>

#include "engine/base/mutex.h"
#include "engine/device/device.h"

struct io {
    struct device *device;
    struct reporter reporter;
    /* The host tells only one of two racing flushes about lost writes, so they take turns. */
    struct mutex flush_lock;
    bool flush_failed GUARDED_BY(flush_lock);
    _Atomic uint64_t reads;
    _Atomic uint64_t writes;
    _Atomic uint64_t flushes;
    _Atomic uint64_t bytes_read;
    _Atomic uint64_t bytes_written;
};

void io_init(struct io *io, struct device *device, const struct reporter *reporter);
void io_destroy(struct io *io);
/* Failures are -EIO, -ENOMEM, for a write -ENOSPC, and for a read -EINTR; see cancellation.h. */
int io_read(struct io *io, void *buffer, size_t length, uint64_t offset);
/* Like io_read(), but silent, and gives the device's own error. */
int io_try_read(struct io *io, void *buffer, size_t length, uint64_t offset);
/* Reads only what the host has in memory. -EAGAIN, or -EOPNOTSUPP if the host cannot tell. */
int io_read_cached(struct io *io, void *buffer, size_t length, uint64_t offset);
/* For salvage: what cannot be read comes as zeros. */
int io_read_around_errors(struct io *io, void *buffer, size_t length, uint64_t offset);
int io_write(struct io *io, const void *buffer, size_t length, uint64_t offset);
/* After one flush has failed, all later ones fail: the host may have dropped the writes. */
int io_flush(struct io *io);

static inline void io_count_read(struct io *io, size_t length)
{
    io->reads++;
    io->bytes_read += length;
}

static inline uint64_t io_size(const struct io *io)
{
    return io->device->ops->size(io->device);
}

#endif
