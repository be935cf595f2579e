/*
 * The process's limit on file sizes, 'ulimit -f'. The kernel answers a write or a growth past it
 * with SIGXFSZ, which kills by default. Signals belong to the program, so the engine asks first.
 */
#ifndef ENGINE_DEVICE_SIZE_LIMIT_H
#define ENGINE_DEVICE_SIZE_LIMIT_H

#include <stdint.h>
#include <sys/resource.h>

/* No write to a regular file may end past this offset, even if the file is longer already. */
static inline uint64_t file_size_limit(void)
{
    struct rlimit limit;
    return getrlimit(RLIMIT_FSIZE, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY ? limit.rlim_cur
                                                                                   : UINT64_MAX;
}

#endif
