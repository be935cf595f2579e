/* Runs one function on several threads. */
#ifndef ENGINE_BASE_THREAD_POOL_H
#define ENGINE_BASE_THREAD_POOL_H

#include <pthread.h>
#include <stdint.h>

enum {
    THREAD_POOL_MAX = 64
};

struct thread_pool {
    uint32_t count;
    pthread_t threads[THREAD_POOL_MAX];
};

/* The cores that this process may use, up to THREAD_POOL_MAX. */
uint32_t usable_cores(void);
/* Starts as many as it can, up to `count`, so the caller must be able to do the work alone. */
void thread_pool_start(struct thread_pool *pool, uint32_t count, void *(*work)(void *context),
                       void *context);
void thread_pool_join(struct thread_pool *pool);

#endif
