/*
 * Cancels a slow read whose caller has given up. The caller installs a callback for its thread, and
 * a read that has to wait polls it. Once the callback returns true the read ends with -EINTR, which
 * says nothing about the image. Install it only around calls that change nothing.
 */
#ifndef ENGINE_BASE_CANCELLATION_H
#define ENGINE_BASE_CANCELLATION_H

#include <stdbool.h>
#include <stdint.h>

#include "engine/base/mutex.h"

enum {
    CANCELLATION_STEP_MILLISECONDS = 100 /* the longest that a wait may go without polling */
};

/* Starts zeroed but for the first two members, and serves one call. */
struct cancellation {
    bool (*has_given_up)(void *context); /* is not called in the first 0.2 s of waiting */
    void *context;
    uint64_t next_poll; /* a time, or 0 before the first wait */
    bool ended;
};

/* For this thread; NULL waits for ever. Returns the one that it replaces. */
struct cancellation *cancellation_install(struct cancellation *cancellation);
bool cancellation_is_installed(void);

/* These return 0 or -EINTR. */
int cancellation_check(void);
int cancellation_sleep(uint64_t milliseconds);
/* As mutex_wait(), so it may return early. The callback runs without the lock. */
int cancellation_wait(pthread_cond_t *condition, struct mutex *lock) REQUIRES(lock);

#endif
