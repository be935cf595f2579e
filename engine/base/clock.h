/* The monotonic clock, which all waits and deadlines go by. */
#ifndef ENGINE_BASE_CLOCK_H
#define ENGINE_BASE_CLOCK_H

#include <stdint.h>
#include <time.h>

enum {
    CLOCK_MILLISECOND = 1000 * 1000,
    CLOCK_SECOND = 1000 * CLOCK_MILLISECOND,
};

static inline uint64_t clock_nanoseconds(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (uint64_t)time.tv_sec * CLOCK_SECOND + (uint64_t)time.tv_nsec;
}

static inline uint64_t clock_milliseconds(void)
{
    return clock_nanoseconds() / CLOCK_MILLISECOND;
}

static inline struct timespec clock_timespec(uint64_t nanoseconds)
{
    return (struct timespec){(time_t)(nanoseconds / CLOCK_SECOND),
                             (int32_t)(nanoseconds % CLOCK_SECOND)};
}

/* The deadline that lies so many nanoseconds from now. */
static inline struct timespec clock_after(uint64_t nanoseconds)
{
    return clock_timespec(clock_nanoseconds() + nanoseconds);
}

#endif
