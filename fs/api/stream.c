/* One shuffled pass, for the library's users. It finds a window's records at once. */
#include <stdlib.h>

#include "engine/api/boundary.h"
#include "fs/api/dataset_batch.h"
#include "fs/volume/numbering/shuffle.h"

enum {
    BATCH_FILES = 1024,
};

struct phfs_stream {
    struct phfs_dataset *dataset;
    struct shuffle shuffle;
    uint64_t position; /* of the next file */
    uint32_t stride;
    struct picks window;
    size_t taken; /* of the window */
};

int phfs_stream_open(struct phfs_dataset *dataset, const struct phfs_stream_options *options,
                     struct phfs_stream **out)
{
    struct phfs_stream_options own;
    *out = NULL;
    const int error =
        sized_read(&own, sizeof own, SIZE_THROUGH(struct phfs_stream_options, workers), options);
    if (error != 0)
        return error;
    own.world_size += own.world_size == 0;
    own.workers += own.workers == 0;
    if (own.flags != 0 || own.rank >= own.world_size || own.worker >= own.workers)
        return -EINVAL;
    struct phfs_stream *self = malloc(sizeof *self);
    if (self == NULL)
        return -ENOMEM;
    const struct shuffle shuffle =
        shuffle_of(phfs_dataset_count(dataset), own.seed, own.rank, own.world_size);
    *self = (struct phfs_stream){.dataset = dataset,
                                 .shuffle = shuffle,
                                 .position = min_u64(own.start, shuffle.length) + own.worker,
                                 .stride = own.workers};
    *out = self;
    return 0;
}

void phfs_stream_close(struct phfs_stream *stream)
{
    if (stream != NULL)
        picks_release(&stream->window);
    free(stream);
}

uint64_t phfs_stream_remaining(const struct phfs_stream *stream)
{
    return divide_up(count_down(stream->shuffle.length, stream->position), stream->stride);
}

static int read_window(struct phfs_stream *self)
{
    const uint64_t end = shuffle_window_end(&self->shuffle, self->position);
    self->taken = 0;
    int error = picks_resize(&self->window, divide_up(end - self->position, self->stride));
    for (size_t i = 0; i < self->window.count; i++)
        self->window.items[i].number =
            shuffle_number(&self->shuffle, self->position + i * self->stride);
    if (error == 0)
        error = numbering_find(self->dataset->numbering, &self->window);
    if (error != 0)
        self->window.count = 0;
    return error;
}

int phfs_stream_next(struct phfs_stream *stream, struct phfs_dataset_batch **out)
{
    *out = NULL;
    int error = stream->taken == stream->window.count && phfs_stream_remaining(stream) > 0
                    ? read_window(stream)
                    : 0;
    const struct batch_request request = {
        .picks = &stream->window,
        .first = stream->taken,
        .count = min_u64(stream->window.count - stream->taken, BATCH_FILES),
        .bytes_max = DATASET_BATCH_BYTES};
    if (error == 0)
        error = dataset_batch_create(stream->dataset->volume, &request, out);
    if (error != 0)
        return error;
    stream->taken += phfs_dataset_batch_count(*out);
    stream->position += phfs_dataset_batch_count(*out) * stream->stride;
    return 0;
}
