/*
 * Waking a sleeping thread can take as long as the read or request that it waits for. So a thread
 * with a core to itself may ask again and again for a moment, before it sleeps.
 */
#ifndef ENGINE_BASE_POLLER_H
#define ENGINE_BASE_POLLER_H

#include <stdbool.h>
#include <stdint.h>

struct poller {
    _Atomic uint64_t rests_until;
};

/* With a single core, it never polls. */
void poller_init(struct poller *poller);

/* Returns whether `is_ready` came true in time. While the poller rests, it is not asked. */
bool poller_wait(struct poller *poller, uint64_t nanoseconds, bool (*is_ready)(void *context),
                 void *context);

/* Lets this thread's reads of a device poll. With NULL, as at first, they sleep. */
void poller_install(struct poller *poller);
struct poller *poller_installed(void);

#endif
