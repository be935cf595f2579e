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
    writer_release(&waiting->batch);
    free(waiting);
}

static void finish_drafts(void *context, size_t index, uint32_t lane)
{
    struct waiting *waiting = context;
    struct builder **builder = &waiting->builders[lane];
    const size_t start = waiting->starts[index];
    struct reader pairs =
        reader_of(slice_of(waiting->batch.data + start, waiting->starts[index + 1] - start));
    int error = *builder == NULL ? builder_create(waiting->bulk, builder) : 0;
    while (error == 0 && waiting->error == 0 && reader_more(&pairs)) {
        const struct slice key = reader_string(&pairs);
        struct slice draft = reader_string(&pairs);
        error = builder_settle(*builder, &draft);
        if (error == 0)
            error = store_load_put(waiting->bulk->load, key, draft_record(draft));
    }
    if (error < 0)
        waiting->error = error;
}

int waiting_flush(struct waiting *waiting)
{
    if (waiting->batch.length > waiting->starts[waiting->jobs])
        waiting->starts[++waiting->jobs] = waiting->batch.length;
    const int error = parallel_run(
        &(struct parallel_jobs){.count = waiting->jobs, .work = finish_drafts, .context = waiting},
        waiting->lanes);
    waiting->jobs = waiting->batch.length = 0;
    return first_error(error, waiting->error);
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
