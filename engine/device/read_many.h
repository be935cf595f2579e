/* Keeps many reads in flight: through io_uring where that is allowed, and else on threads. */
#ifndef ENGINE_DEVICE_READ_MANY_H
#define ENGINE_DEVICE_READ_MANY_H

#include "engine/device/io.h"

struct io_range {
    uint64_t offset;
    size_t length; /* not 0 */
};

/* `error` is as io_read()'s. The bytes last until it returns. */
typedef void (*io_receiver)(void *context, size_t index, int error, const uint8_t *bytes);

/*
 * Reads each range in one request, and hands it to `receive` on the calling thread, in any order.
 * Nothing of it outlives the call. It gives -ENOMEM or -EINTR, and then leaves some ranges out.
 */
int io_read_many(struct io *io, const struct io_range *ranges, size_t count, io_receiver receive,
                 void *context);

#endif
