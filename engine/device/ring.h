/* Reads through an io_uring that lasts for one call, so that no child of a fork() can share it. */
#ifndef ENGINE_DEVICE_RING_H
#define ENGINE_DEVICE_RING_H

#include "engine/device/read_many.h"

/* The arguments of io_read_many(), and how far it has come. */
struct read_queue {
    struct io *io;
    const struct io_range *ranges;
    size_t count;
    io_receiver receive;
    void *context;
    size_t next; /* the first range that has not been begun */
};

/*
 * Finishes each range that it begins. It begins none if io_uring is missing or refused, and stops
 * early if the ring fails or the caller gives up.
 */
void ring_read(struct read_queue *queue, int descriptor);

#endif
