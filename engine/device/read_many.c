#include "engine/device/read_many.h"

#include <errno.h>
#include <stdlib.h>

#include "engine/base/bytes.h"
#include "engine/base/cancellation.h"
#include "engine/base/parallel.h"
#include "engine/device/ring.h"

enum {
    LOCAL_LANES = 64,
    REMOTE_LANES = PARALLEL_LANES_MAX,
};

struct lane_read {
    uint8_t *bytes;
    size_t capacity;
    int error;
};

struct threaded_reads {
    const struct read_queue *queue;
    struct lane_read lanes[PARALLEL_LANES_MAX];
};

static void read_in_lane(void *context, size_t index, uint32_t lane)
{
    struct threaded_reads *reads = context;
    const struct read_queue *queue = reads->queue;
    const struct io_range *range = &queue->ranges[queue->next + index];
    struct lane_read *read = &reads->lanes[lane];
    read->error = array_reserve(&read->bytes, &read->capacity, range->length, 1);
    if (read->error == 0)
        read->error = io_read(queue->io, read->bytes, range->length, range->offset);
}

static void receive_from_lane(void *context, size_t index, uint32_t lane)
{
    const struct threaded_reads *reads = context;
    const struct read_queue *queue = reads->queue;
    const struct lane_read *read = &reads->lanes[lane];
    queue->receive(queue->context, queue->next + index, read->error, read->bytes);
}

static int read_on_threads(const struct read_queue *queue)
{
    struct threaded_reads reads = {.queue = queue};
    const struct parallel_jobs jobs = {queue->count - queue->next, read_in_lane, receive_from_lane,
                                       &reads};
    const int error =
        parallel_run(&jobs, queue->io->device->ops->remote ? REMOTE_LANES : LOCAL_LANES);
    for (uint32_t i = 0; i < PARALLEL_LANES_MAX; i++)
        free(reads.lanes[i].bytes);
    return error;
}

/* While the host has the bytes in memory, a ring or threads would only cost time. */
static void read_while_cached(struct read_queue *queue)
{
    uint8_t *bytes = NULL;
    size_t capacity = 0;
    for (; queue->next < queue->count && cancellation_check() == 0; queue->next++) {
        const struct io_range *range = &queue->ranges[queue->next];
        if (array_reserve(&bytes, &capacity, range->length, 1) < 0 ||
            io_read_cached(queue->io, bytes, range->length, range->offset) < 0)
            break;
        queue->receive(queue->context, queue->next, 0, bytes);
    }
    free(bytes);
}

int io_read_many(struct io *io, const struct io_range *ranges, size_t count, io_receiver receive,
                 void *context)
{
    struct read_queue queue = {io, ranges, count, receive, context, 0};
    const int descriptor = device_descriptor(io->device);
    if (descriptor >= 0 && count > 1)
        read_while_cached(&queue);
    if (descriptor >= 0 && count - queue.next > 1)
        ring_read(&queue, descriptor);
    if (queue.next == count)
        return 0;
    const int error = cancellation_check();
    return error < 0 ? error : read_on_threads(&queue);
}
