/* Runs many jobs that mostly wait, each on one of several threads that last for the call. */
#ifndef ENGINE_BASE_PARALLEL_H
#define ENGINE_BASE_PARALLEL_H

#include <stddef.h>
#include <stdint.h>

enum {
    PARALLEL_LANES_MAX = 128
};

/* A lane has one job at a time, from the start of its `work` to the end of its `finish`. */
struct parallel_jobs {
    size_t count;
    void (*work)(void *context, size_t index, uint32_t lane);
    void (*finish)(void *context, size_t index, uint32_t lane); /* on the calling thread; or NULL */
    void *context;
};

/*
 * Does the jobs itself if it can start no thread. The caller's cancellation reaches the jobs that
 * have begun; the others are left out, and the result is -EINTR.
 */
int parallel_run(const struct parallel_jobs *jobs, uint32_t lanes);

#endif
