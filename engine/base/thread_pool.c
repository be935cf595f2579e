#include "engine/base/thread_pool.h"

#include <sched.h>

uint32_t usable_cores(void)
{
    cpu_set_t allowed;
    const int count =
        sched_getaffinity(0, sizeof allowed, &allowed) == 0 ? CPU_COUNT(&allowed) : THREAD_POOL_MAX;
    return count < THREAD_POOL_MAX ? (uint32_t)count : THREAD_POOL_MAX;
}

void thread_pool_start(struct thread_pool *pool, uint32_t count, void *(*work)(void *context),
                       void *context)
{
    for (pool->count = 0; pool->count < count && pool->count < THREAD_POOL_MAX; pool->count++)
        if (pthread_create(&pool->threads[pool->count], NULL, work, context) != 0)
            break;
}

void thread_pool_join(struct thread_pool *pool)
{
    while (pool->count > 0)
        pthread_join(pool->threads[--pool->count], NULL);
}
