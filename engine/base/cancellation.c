#include "engine/base/cancellation.h"

#include <errno.h>
#include <time.h>

#include "engine/base/bytes.h"

enum {
    GRACE_MILLISECONDS = 200
};

static _Thread_local struct cancellation *installed;

uint64_t cancellation_now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (uint64_t)time.tv_sec * 1000 + (uint64_t)time.tv_nsec / 1000000;
}

static struct timespec timespec_of(uint64_t milliseconds)
{
    return (struct timespec){(time_t)(milliseconds / 1000),
                             (int32_t)(milliseconds % 1000 * 1000000)};
}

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
    const uint64_t now = cancellation_now();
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
    const uint64_t end = cancellation_now() + milliseconds;
    int error = 0;
    for (uint64_t now; (error = cancellation_check()) == 0 && (now = cancellation_now()) < end;) {
        const struct timespec step =
            timespec_of(min_u64(end - now, CANCELLATION_STEP_MILLISECONDS));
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
        timespec_of(cancellation_now() + CANCELLATION_STEP_MILLISECONDS);
    (void)pthread_cond_clockwait(condition, &lock->native, CLOCK_MONOTONIC, &deadline);
    mutex_unlock(lock);
    const int error = cancellation_check();
    mutex_lock(lock);
    return error;
}
