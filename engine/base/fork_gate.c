#include "engine/base/fork_gate.h"

#include <pthread.h>
#include <stdbool.h>

#include "engine/base/clock.h"

enum {
    /* Before glibc 2.36, a thread inside the gate that calls pthread_atfork() waits for fork(). */
    PATIENCE_SECONDS = 5
};

static pthread_rwlock_t gate = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
static _Thread_local bool has_shut;

static void before_fork(void)
{
    const struct timespec deadline = clock_after((uint64_t)PATIENCE_SECONDS * CLOCK_SECOND);
    has_shut = pthread_rwlock_clockwrlock(&gate, CLOCK_MONOTONIC, &deadline) == 0;
}

static void in_parent(void)
{
    if (has_shut)
        pthread_rwlock_unlock(&gate);
}

static void in_child(void)
{
    gate = (pthread_rwlock_t)PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
}

__attribute__((constructor)) static void watch_forks(void)
{
    (void)pthread_atfork(before_fork, in_parent, in_child);
}

void fork_gate_enter(void)
{
    pthread_rwlock_rdlock(&gate);
}

void fork_gate_leave(void)
{
    pthread_rwlock_unlock(&gate);
}
