#include "fs/volume/bulk/spread.h"

#include "engine/base/parallel.h"

struct block_jobs {
    struct spread *spread;
    uint64_t starts[MAP_BLOCKS];
    struct slice blocks[MAP_BLOCKS];
    int errors[MAP_BLOCKS];
};

static void encode_block(void *context, size_t index, uint32_t lane)
{
    (void)lane;
    struct block_jobs *jobs = context;
    jobs->errors[index] = encoder_next(jobs->spread->encoders[index], jobs->starts[index],
                                       jobs->blocks[index], &jobs->spread->parts[index]);
}

/* Neighbouring blocks that stay plain share a blob. */
static void join_plain_parts(struct spread *spread, size_t blocks)
{
    struct encoded *parts = spread->parts;
    spread->count = 1;
    for (size_t i = 1; i < blocks; i++) {
        struct encoded *last = &parts[spread->count - 1];
        if (last->codec == CODEC_PLAIN && parts[i].codec == CODEC_PLAIN)
            last->stored.length = last->decoded += parts[i].decoded;
        else
            parts[spread->count++] = parts[i];
    }
}

int spread_encode(struct spread *spread, const struct volume *volume, uint32_t threads,
                  uint64_t start, struct slice plain)
{
    ASSERT(plain.length > 0 && start % SEGMENT_BYTES + plain.length <= SEGMENT_BYTES);
    struct block_jobs jobs = {.spread = spread};
    size_t count = 0;
    int error = 0;
    for (size_t done = 0; error == 0 && done < plain.length; done += jobs.blocks[count++].length) {
        jobs.starts[count] = start + done;
        jobs.blocks[count] =
            slice_of(plain.data + done,
                     min_u64(plain.length - done, CODEC_BLOCK - (start + done) % CODEC_BLOCK));
        if (spread->encoders[count] == NULL)
            error = encoder_create(volume->layout.compression, volume->dictionaries,
                                   &spread->encoders[count]);
    }
    if (error == 0)
        error = parallel_run(
            &(struct parallel_jobs){.count = count, .work = encode_block, .context = &jobs},
            threads);
    for (size_t i = 0; i < count; i++)
        error = first_error(error, jobs.errors[i]);
    if (error == 0)
        join_plain_parts(spread, count);
    return error;
}

void spread_release(struct spread *spread)
{
    for (size_t i = 0; i < MAP_BLOCKS; i++)
        encoder_destroy(spread->encoders[i]);
}
