#include "fs/volume/state/toolbox.h"

static void destroy(struct tools tools)
{
    store_batch_destroy(tools.batch);
    encoder_destroy(tools.encoder);
}

static int add(struct toolbox *box) REQUIRES(&box->lock)
{
    struct tools tools = {0};
    int result = store_batch_create(box->store, &tools.batch);
    if (result == 0)
        result = encoder_create(box->level, box->dictionaries, &tools.encoder);
    if (result == 0)
        box->idle[box->count++] = tools;
    else
        destroy(tools);
    return result;
}

static void empty(struct toolbox *box) REQUIRES(&box->lock)
{
    while (box->count > 0)
        destroy(box->idle[--box->count]);
}

int toolbox_init(struct toolbox *box, struct store *store, const struct dictionaries *dictionaries,
                 uint32_t level) UNSHARED
{
    *box = (struct toolbox){.store = store,
                            .dictionaries = dictionaries,
                            .lock = MUTEX_INITIALIZER,
                            .returned = PTHREAD_COND_INITIALIZER,
                            .level = level};
    return add(box);
}

void toolbox_destroy(struct toolbox *box) UNSHARED
{
    empty(box);
    pthread_cond_destroy(&box->returned);
    mutex_destroy(&box->lock);
}

struct tools toolbox_borrow(struct toolbox *box)
{
    mutex_lock(&box->lock);
    while (box->count == 0 && add(box) < 0)
        mutex_wait(&box->lock, &box->returned);
    const struct tools tools = box->idle[--box->count];
    mutex_unlock(&box->lock);
    return tools;
}

void toolbox_return(struct toolbox *box, struct tools tools)
{
    mutex_lock(&box->lock);
    const bool kept = box->count < TOOLS_KEPT;
    if (kept)
        box->idle[box->count++] = tools;
    pthread_cond_signal(&box->returned);
    mutex_unlock(&box->lock);
    if (!kept)
        destroy(tools);
}

void toolbox_set_level(struct toolbox *box, uint32_t level)
{
    mutex_lock(&box->lock);
    empty(box);
    box->level = level;
    mutex_unlock(&box->lock);
}
