#include "engine/device/ring.h"

#ifdef PHFS_IO_URING

#include <errno.h>
#include <liburing.h>
#include <stdlib.h>

#include "engine/base/bytes.h"
#include "engine/base/cancellation.h"

enum {
    DEPTH = 128,
    REFILL = 16, /* reads are submitted this many at a time, which spares calls and doorbells */
};

struct slot {
    size_t index;
    uint8_t *bytes;
    size_t capacity;
    bool busy;
};

struct ring {
    struct io_uring uring;
    struct read_queue *queue;
    int descriptor;
    uint32_t idle_count;
    struct slot *idle[DEPTH];
    struct slot slots[DEPTH];
};

static bool begin_next(struct ring *ring)
{
    struct read_queue *queue = ring->queue;
    const struct io_range *range = &queue->ranges[queue->next];
    struct slot *slot = ring->idle[ring->idle_count - 1];
    if (range->length > INT32_MAX ||
        array_reserve(&slot->bytes, &slot->capacity, range->length, 1) < 0)
        return false;
    struct io_uring_sqe *request = io_uring_get_sqe(&ring->uring);
    if (request == NULL)
        return false;
    io_uring_prep_read(request, ring->descriptor, slot->bytes, (uint32_t)range->length,
                       range->offset);
    io_uring_sqe_set_data(request, slot);
    slot->index = queue->next++;
    slot->busy = true;
    ring->idle_count--;
    return true;
}

/* What the ring did not bring whole is read the usual way, which also explains a failure. */
static void finish(struct ring *ring, struct slot *slot, int32_t got)
{
    const struct read_queue *queue = ring->queue;
    const struct io_range *range = &queue->ranges[slot->index];
    int error = 0;
    if (got >= 0 && (size_t)got == range->length)
        io_count_read(queue->io, range->length);
    else
        error = io_read(queue->io, slot->bytes, range->length, range->offset);
    queue->receive(queue->context, slot->index, error, slot->bytes);
    slot->busy = false;
    ring->idle[ring->idle_count++] = slot;
}

static uint32_t in_flight(const struct ring *ring)
{
    return DEPTH - ring->idle_count - io_uring_sq_ready(&ring->uring);
}

/* False if the kernel no longer answers. */
static bool finish_one(struct ring *ring)
{
    struct io_uring_cqe *completion = NULL;
    const int error = io_uring_wait_cqe(&ring->uring, &completion);
    if (error < 0)
        return error == -EINTR || error == -EAGAIN;
    struct slot *slot = io_uring_cqe_get_data(completion);
    const int32_t got = completion->res;
    io_uring_cqe_seen(&ring->uring, completion);
    finish(ring, slot, got);
    return true;
}

/* False if reads may still be in flight. */
static bool run(struct ring *ring)
{
    const struct read_queue *queue = ring->queue;
    for (bool going = true;;) {
        while (going && ring->idle_count >= REFILL) {
            for (uint32_t i = 0; going && i < REFILL; i++)
                going = queue->next < queue->count && begin_next(ring);
            (void)io_uring_submit(&ring->uring);
            going = going && io_uring_sq_ready(&ring->uring) == 0 && cancellation_check() == 0;
        }
        if (in_flight(ring) == 0)
            return true;
        if (!finish_one(ring))
            return false;
    }
}

/* The kernel may yet write to the slot's buffer, so that is never used or freed again. */
static void abandon(struct ring *ring, struct slot *slot)
{
    const struct read_queue *queue = ring->queue;
    slot->bytes = malloc(queue->ranges[slot->index].length);
    if (slot->bytes != NULL)
        finish(ring, slot, -ECANCELED);
    else
        queue->receive(queue->context, slot->index, -ENOMEM, NULL);
}

void ring_read(struct read_queue *queue, int descriptor)
{
    struct ring ring = {.queue = queue, .descriptor = descriptor, .idle_count = DEPTH};
    if (io_uring_queue_init(DEPTH, &ring.uring, 0) < 0)
        return;
    for (uint32_t i = 0; i < DEPTH; i++)
        ring.idle[i] = &ring.slots[i];
    const bool drained = run(&ring);
    io_uring_queue_exit(&ring.uring);
    for (struct slot *slot = ring.slots; slot < ring.slots + DEPTH; slot++) {
        if (slot->busy && drained)
            finish(&ring, slot, -ECANCELED);
        else if (slot->busy)
            abandon(&ring, slot);
        free(slot->bytes);
    }
}

#else

void ring_read(struct read_queue *queue, int descriptor)
{
    (void)queue;
    (void)descriptor;
}

#endif
