#include "engine/base/patience.h"

#include <errno.h>
#include <time.h>

#include "engine/base/bytes.h"

enum {
    GRACE_MILLISECONDS = 200
};

static _Thread_local struct patience *installed;

static uint64_t milliseconds_now(void)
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

struct patience *patience_install(struct patience *patience)
{
    struct patience *replaced = installed;
    installed = patience;
    return replaced;
}

bool patience_is_installed(void)
{
    return installed != NULL;
}

int patience_check(void)
{
    struct patience *self = installed;
    if (self == NULL)
        return 0;
    const uint64_t now = milliseconds_now();
    if (self->next_question == 0)
        self->next_question = now + GRACE_MILLISECONDS;
    if (!self->ended && now >= self->next_question) {
        self->next_question = now + PATIENCE_STEP_MILLISECONDS / 2;
        self->ended = self->has_given_up(self->context);
    }
    return self->ended ? -EINTR : 0;
}

int patience_sleep(uint64_t milliseconds)
{
    const uint64_t end = milliseconds_now() + milliseconds;
    int error = 0;
    for (uint64_t now; (error = patience_check()) == 0 && (now = milliseconds_now()) < end;) {
        const struct timespec step = timespec_of(min_u64(end - now, PATIENCE_STEP_MILLISECONDS));
        (void)nanosleep(&step, NULL);
    }
    return error;
}

int patience_wait(pthread_cond_t *condition, pthread_mutex_t *lock)
{
    if (installed == NULL) {
        pthread_cond_wait(condition, lock);
        return 0;
    }
    const struct timespec deadline = timespec_of(milliseconds_now() + PATIENCE_STEP_MILLISECONDS);
    (void)pthread_cond_clockwait(condition, lock, CLOCK_MONOTONIC, &deadline);
    pthread_mutex_unlock(lock);
    const int error = patience_check();
    pthread_mutex_lock(lock);
    return error;
}
