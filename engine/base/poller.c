#include "engine/base/poller.h"

#include <sched.h>

#include "engine/base/bytes.h"
#include "engine/base/clock.h"
#include "engine/base/thread_pool.h"

enum {
    /* A poll that ends this late lost its core to other work, and then polling takes a rest. */
    LATE_NANOSECONDS = 500 * 1000,
    REST_FACTOR = 32,
};

static _Thread_local struct poller *installed;

void poller_init(struct poller *poller)
{
    poller->rests_until = usable_cores() > 1 ? 0 : UINT64_MAX;
}

bool poller_wait(struct poller *poller, uint64_t nanoseconds, bool (*is_ready)(void *context),
                 void *context)
{
    const uint64_t start = clock_nanoseconds();
    uint64_t time = start;
    bool ready = false;
    while (!ready && start >= poller->rests_until && time - start < nanoseconds) {
        sched_yield(); /* whoever is waited for may need this core */
        ready = is_ready(context);
        time = clock_nanoseconds();
    }
    if (ready && time - start > LATE_NANOSECONDS)
        poller->rests_until = time + min_u64(REST_FACTOR * (time - start), CLOCK_SECOND);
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
