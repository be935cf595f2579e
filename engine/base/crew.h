/* Runs one function on several threads. */
#ifndef ENGINE_BASE_CREW_H
#define ENGINE_BASE_CREW_H

#include <pthread.h>
#include <stdint.h>

enum {
    CREW_MAX = 64
};

struct crew {
    uint32_t count;
    pthread_t threads[CREW_MAX];
};

/* The cores that this process may use, up to CREW_MAX. */
uint32_t crew_cores(void);
/* Starts as many as it can, up to `count`, so the caller must be able to do the work alone. */
void crew_start(struct crew *crew, uint32_t count, void *(*work)(void *context), void *context);
void crew_join(struct crew *crew);

#endif
