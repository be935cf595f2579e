#include "fs/volume/bulk/waiting.h"

#include <stdlib.h>

#include "engine/base/parallel.h"
#include "engine/base/thread_pool.h"
#include "fs/volume/bulk/bulk_state.h"

enum {
    JOB_BYTES = 32 << 10,
    JOBS_PER_LANE = 32,
};

struct waiting {
    struct bulk *bulk;
    uint32_t lanes;
    struct builder *builders[THREAD_POOL_MAX];
    _Atomic int error;
    struct writer batch; /* pairs of strings: key, draft */
    size_t jobs;
    size_t starts[THREAD_POOL_MAX * JOBS_PER_LANE + 1]; /* of each job in the batch */
    struct writer
        aside[THREAD_POOL_MAX * JOBS_PER_LANE]; /* in a repeatable load, what each packed */
};

int waiting_create(struct bulk *bulk, struct waiting **out)
{
    struct waiting *waiting = *out = calloc(1, sizeof *waiting);
    if (waiting == NULL)
        return -ENOMEM;
    waiting->bulk = bulk;
    waiting->lanes = bulk->threads;
    return 0;
}

void waiting_destroy(struct waiting *waiting)
{
    if (waiting == NULL)
        return;
    for (uint32_t i = 0; i < waiting->lanes; i++)
        builder_destroy(waiting->builders[i]);
    for (uint32_t i = 0; i < waiting->lanes * JOBS_PER_LANE; i++)
        writer_release(&waiting->aside[i]);
    writer_release(&waiting->batch);
    free(waiting);
}

static struct reader pairs_of(const struct waiting *waiting, size_t job)
{
    const size_t start = waiting->starts[job];
    return reader_of(slice_of(waiting->batch.data + start, waiting->starts[job + 1] - start));
}

static int place(const struct waiting *waiting, struct builder *builder, struct slice key,
                 struct slice draft, const struct encoded *packed)
{
    const int error = builder_place(builder, packed, &draft);
    return error < 0 ? error : store_load_put(waiting->bulk->load, key, draft_record(draft));
}

static int put_aside(struct writer *aside, const struct encoded *packed)
{
    writer_u8(aside, packed->codec);
    writer_string(aside, packed->stored);
    return aside->failed ? -ENOMEM : 0;
}

static void finish_drafts(void *context, size_t index, uint32_t lane)
{
    struct waiting *waiting = context;
    struct builder **builder = &waiting->builders[lane];
    struct reader pairs = pairs_of(waiting, index);
    int error = *builder == NULL ? builder_create(waiting->bulk, builder) : 0;
    while (error == 0 && waiting->error == 0 && reader_more(&pairs)) {
        const struct slice key = reader_string(&pairs);
        const struct slice draft = reader_string(&pairs);
        struct encoded packed;
        error = builder_pack(*builder, draft, &packed);
        if (error == 0)
            error = waiting->bulk->repeatable ? put_aside(&waiting->aside[index], &packed)
                                              : place(waiting, *builder, key, draft, &packed);
    }
    if (error < 0)
        waiting->error = error;
}

/* Blobs get their space in the order of their drafts, whichever thread has compressed them. */
static int place_in_order(struct waiting *waiting)
{
    struct builder **builder = &waiting->builders[0];
    int error = *builder == NULL ? builder_create(waiting->bulk, builder) : 0;
    for (size_t job = 0; error == 0 && job < waiting->jobs; job++) {
        struct reader aside = reader_of(writer_slice(&waiting->aside[job]));
        for (struct reader pairs = pairs_of(waiting, job); error == 0 && reader_more(&pairs);) {
            const struct slice key = reader_string(&pairs);
            const struct slice draft = reader_string(&pairs);
            struct encoded packed = {.decoded = (uint32_t)draft_contents(draft).length};
            packed.codec = reader_u8(&aside);
            packed.stored = reader_string(&aside);
            error = place(waiting, *builder, key, draft, &packed);
        }
        waiting->aside[job].length = 0;
    }
    return error;
}

int waiting_flush(struct waiting *waiting)
{
    if (waiting->batch.length > waiting->starts[waiting->jobs])
        waiting->starts[++waiting->jobs] = waiting->batch.length;
    int error = parallel_run(
        &(struct parallel_jobs){.count = waiting->jobs, .work = finish_drafts, .context = waiting},
        waiting->lanes);
    error = first_error(error, waiting->error);
    if (error == 0 && waiting->bulk->repeatable)
        error = place_in_order(waiting);
    waiting->jobs = waiting->batch.length = 0;
    return error;
}

int waiting_add(struct waiting *waiting, struct slice key, struct slice draft)
{
    writer_string(&waiting->batch, key);
    writer_string(&waiting->batch, draft);
    if (waiting->batch.failed)
        return -ENOMEM;
    if (waiting->batch.length - waiting->starts[waiting->jobs] >= JOB_BYTES)
        waiting->starts[++waiting->jobs] = waiting->batch.length;
    return waiting->jobs == (size_t)waiting->lanes * JOBS_PER_LANE ? waiting_flush(waiting) : 0;
}
