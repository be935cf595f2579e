/*
 * Lets a read that waits long ask whether its caller has given up. Whoever calls into the engine
 * installs the question for its thread, and a read that gets the answer yes ends with -EINTR, which
 * is no finding about the image. Install it only around calls that change nothing.
 */
#ifndef ENGINE_BASE_PATIENCE_H
#define ENGINE_BASE_PATIENCE_H

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

enum {
    PATIENCE_STEP_MILLISECONDS = 100 /* the longest that a wait may go without asking */
};

/* Starts zeroed but for the first two members, and serves one call. */
struct patience {
    bool (*has_given_up)(void *context); /* is not asked in the first 0.2 s of waiting */
    void *context;
    uint64_t next_question; /* a time, or 0 before the first wait */
    bool ended;
};

/* For this thread; NULL waits for ever. Returns the one that it replaces. */
struct patience *patience_install(struct patience *patience);
bool patience_is_installed(void);

/* These return 0 or -EINTR. */
int patience_check(void);
int patience_sleep(uint64_t milliseconds);
/* As pthread_cond_wait(), so it may return early. The question is asked without the lock. */
int patience_wait(pthread_cond_t *condition, pthread_mutex_t *lock);

#endif
