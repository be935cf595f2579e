#include "engine/base/poller.h"

#include <sched.h>
#include <time.h>

#include "engine/base/bytes.h"
#include "engine/base/thread_pool.h"

enum {
    /* A poll that ends this late lost its core to other work, and then polling takes a rest. */
    LATE_NANOSECONDS = 500 * 1000,
    REST_FACTOR = 32,
    SECOND = 1000 * 1000 * 1000,
};

static _Thread_local struct poller *installed;

void poller_init(struct poller *poller)
{
    poller->rests_until = usable_cores() > 1 ? 0 : UINT64_MAX;
}

uint64_t poller_now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (uint64_t)time.tv_sec * SECOND + (uint64_t)time.tv_nsec;
}

bool poller_wait(struct poller *poller, uint64_t nanoseconds, bool (*is_ready)(void *context),
                 void *context)
{
    const uint64_t start = poller_now();
    uint64_t time = start;
    bool ready = false;
    while (!ready && start >= poller->rests_until && time - start < nanoseconds) {
        sched_yield(); /* whoever is waited for may need this core */
        ready = is_ready(context);
        time = poller_now();
    }
    if (ready && time - start > LATE_NANOSECONDS)
        poller->rests_until = time + min_u64(REST_FACTOR * (time - start), SECOND);
    return ready;
}

void poller_install(struct poller *poller)
{
    installed = poller;
}

struct poller *poller_installed(void)
{
    return installed;
}
