#include "engine/base/cancellation.h"

#include <errno.h>

#include "engine/base/bytes.h"
#include "engine/base/clock.h"

enum {
    GRACE_MILLISECONDS = 200
};

static _Thread_local struct cancellation *installed;

struct cancellation *cancellation_install(struct cancellation *cancellation)
{
    struct cancellation *replaced = installed;
    installed = cancellation;
    return replaced;
}

bool cancellation_is_installed(void)
{
    return installed != NULL;
}

int cancellation_check(void)
{
    struct cancellation *self = installed;
    if (self == NULL)
        return 0;
    const uint64_t now = clock_milliseconds();
    if (self->next_poll == 0)
        self->next_poll = now + GRACE_MILLISECONDS;
    if (!self->ended && now >= self->next_poll) {
        self->next_poll = now + CANCELLATION_STEP_MILLISECONDS / 2;
        self->ended = self->has_given_up(self->context);
    }
    return self->ended ? -EINTR : 0;
}

int cancellation_sleep(uint64_t milliseconds)
{
    const uint64_t end = clock_milliseconds() + milliseconds;
    int error = 0;
    for (uint64_t now; (error = cancellation_check()) == 0 && (now = clock_milliseconds()) < end;) {
        const struct timespec step =
            clock_timespec(min_u64(end - now, CANCELLATION_STEP_MILLISECONDS) * CLOCK_MILLISECOND);
        (void)nanosleep(&step, NULL);
    }
    return error;
}

int cancellation_wait(pthread_cond_t *condition, struct mutex *lock)
{
    if (installed == NULL) {
        mutex_wait(lock, condition);
        return 0;
    }
    const struct timespec deadline =
        clock_after(CANCELLATION_STEP_MILLISECONDS * CLOCK_MILLISECOND);
    (void)pthread_cond_clockwait(condition, &lock->native, CLOCK_MONOTONIC, &deadline);
    mutex_unlock(lock);
    const int error = cancellation_check();
    mutex_lock(lock);
    return error;
}
