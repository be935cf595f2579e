#include "fs/volume/state/latches.h"

static bool has(const struct latch_set *set, uint64_t ino)
{
    for (uint32_t i = 0; i < set->count; i++)
        if (set->inos[i] == ino)
            return true;
    return false;
}

void latch_set_add(struct latch_set *set, uint64_t ino)
{
    if (has(set, ino))
        return;
    ASSERT(set->count < LATCHES_MAX);
    set->inos[set->count++] = ino;
}

bool latch_set_covers(const struct latch_set *set, const struct latch_set *part)
{
    for (uint32_t i = 0; i < part->count; i++)
        if (!has(set, part->inos[i]))
            return false;
    return true;
}

void latches_init(struct latches *latches)
{
    *latches = (struct latches){.lock = MUTEX_INITIALIZER, .given_up = PTHREAD_COND_INITIALIZER};
}

void latches_destroy(struct latches *latches) UNSHARED
{
    ASSERT(latches->holders == NULL);
    pthread_cond_destroy(&latches->given_up);
    mutex_destroy(&latches->lock);
}

static void give_up(struct latches *latches, struct latch_holder *holder) REQUIRES(&latches->lock)
{
    if (holder->held.count == 0)
        return;
    struct latch_holder **link = &latches->holders;
    while (*link != holder)
        link = &(*link)->next;
    *link = holder->next;
    holder->held.count = 0;
    pthread_cond_broadcast(&latches->given_up);
}

static bool take_if_free(struct latches *latches, struct latch_holder *holder,
                         const struct latch_set *wanted) REQUIRES(&latches->lock)
{
    if (wanted->count == 0)
        return true;
    for (const struct latch_holder *other = latches->holders; other != NULL; other = other->next)
        for (uint32_t i = 0; i < wanted->count; i++)
            if (has(&other->held, wanted->inos[i]))
                return false;
    *holder = (struct latch_holder){latches->holders, *wanted};
    latches->holders = holder;
    return true;
}

void latches_take(struct latches *latches, struct latch_holder *holder,
                  const struct latch_set *wanted)
{
    mutex_lock(&latches->lock);
    give_up(latches, holder);
    while (!take_if_free(latches, holder, wanted))
        mutex_wait(&latches->lock, &latches->given_up);
    mutex_unlock(&latches->lock);
}

bool latches_try(struct latches *latches, struct latch_holder *holder,
                 const struct latch_set *wanted)
{
    mutex_lock(&latches->lock);
    give_up(latches, holder);
    const bool taken = take_if_free(latches, holder, wanted);
    mutex_unlock(&latches->lock);
    return taken;
}
