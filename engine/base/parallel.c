#include "engine/base/parallel.h"

#include <signal.h>
#include <stdatomic.h>

#include "engine/base/bytes.h"
#include "engine/base/cancellation.h"

enum {
    STACK_BYTES = 1 << 20
};

struct lane {
    struct crew *crew;
    pthread_t thread;
    pthread_cond_t released;
    size_t index;
    bool held; /* until its job is finished; under the crew's lock */
};

struct crew {
    const struct parallel_jobs *jobs;
    _Atomic size_t next;
    _Atomic bool cancelled;
    struct mutex lock;
    pthread_cond_t changed;
    uint32_t ended GUARDED_BY(lock);
    uint32_t waiting_count GUARDED_BY(lock);
    uint32_t waiting[PARALLEL_LANES_MAX] GUARDED_BY(lock);
    struct lane lanes[PARALLEL_LANES_MAX];
};

static bool is_cancelled(void *context)
{
    const struct crew *crew = context;
    return crew->cancelled;
}

static void wait_for_finish(struct crew *crew, uint32_t number)
{
    struct lane *lane = &crew->lanes[number];
    mutex_lock(&crew->lock);
    lane->held = true;
    crew->waiting[crew->waiting_count++] = number;
    pthread_cond_signal(&crew->changed);
    while (lane->held)
        mutex_wait(&crew->lock, &lane->released);
    mutex_unlock(&crew->lock);
}

static void *run_lane(void *context)
{
    struct lane *lane = context;
    struct crew *crew = lane->crew;
    const struct parallel_jobs *jobs = crew->jobs;
    const uint32_t number = (uint32_t)(lane - crew->lanes);
    struct cancellation cancellation = {.has_given_up = is_cancelled, .context = crew};
    (void)cancellation_install(&cancellation);
    while (!crew->cancelled && (lane->index = crew->next++) < jobs->count) {
        jobs->work(jobs->context, lane->index, number);
        if (jobs->finish != NULL)
            wait_for_finish(crew, number);
    }
    (void)cancellation_install(NULL);
    mutex_lock(&crew->lock);
    crew->ended++;
    pthread_cond_signal(&crew->changed);
    mutex_unlock(&crew->lock);
    return NULL;
}

/* The threads block all signals, which belong to the program. Returns how many have started. */
static uint32_t start_lanes(struct crew *crew, uint32_t wanted)
{
    pthread_attr_t attributes;
    sigset_t all;
    sigset_t before;
    if (pthread_attr_init(&attributes) != 0)
        return 0;
    (void)pthread_attr_setstacksize(&attributes, STACK_BYTES);
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &before);
    uint32_t count = 0;
    for (; count < wanted && crew->next < crew->jobs->count; count++) {
        struct lane *lane = &crew->lanes[count];
        *lane = (struct lane){.crew = crew, .released = PTHREAD_COND_INITIALIZER};
        if (pthread_create(&lane->thread, &attributes, run_lane, lane) != 0)
            break;
    }
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    pthread_attr_destroy(&attributes);
    return count;
}

static void serve_lanes(struct crew *crew, uint32_t started)
{
    mutex_lock(&crew->lock);
    while (crew->ended < started) {
        if (crew->waiting_count == 0) {
            if (cancellation_wait(&crew->changed, &crew->lock) < 0)
                crew->cancelled = true;
            continue;
        }
        const uint32_t number = crew->waiting[--crew->waiting_count];
        struct lane *lane = &crew->lanes[number];
        mutex_unlock(&crew->lock);
        crew->jobs->finish(crew->jobs->context, lane->index, number);
        if (cancellation_check() < 0)
            crew->cancelled = true;
        mutex_lock(&crew->lock);
        lane->held = false;
        pthread_cond_signal(&lane->released);
    }
    mutex_unlock(&crew->lock);
}

static int run_alone(const struct parallel_jobs *jobs)
{
    int error = 0;
    for (size_t i = 0; error == 0 && i < jobs->count; i++) {
        jobs->work(jobs->context, i, 0);
        if (jobs->finish != NULL)
            jobs->finish(jobs->context, i, 0);
        error = cancellation_check();
    }
    return error;
}

int parallel_run(const struct parallel_jobs *jobs, uint32_t lanes)
{
    ASSERT(lanes <= PARALLEL_LANES_MAX);
    if (lanes <= 1 || jobs->count <= 1)
        return run_alone(jobs);
    struct crew crew = {
        .jobs = jobs, .lock = MUTEX_INITIALIZER, .changed = PTHREAD_COND_INITIALIZER};
    const uint32_t started = start_lanes(&crew, (uint32_t)min_u64(lanes, jobs->count));
    serve_lanes(&crew, started);
    for (uint32_t i = 0; i < started; i++) {
        pthread_join(crew.lanes[i].thread, NULL);
        pthread_cond_destroy(&crew.lanes[i].released);
    }
    pthread_cond_destroy(&crew.changed);
    mutex_destroy(&crew.lock);
    return started == 0 ? run_alone(jobs) : crew.cancelled ? cancellation_check() : 0;
}
