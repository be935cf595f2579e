/*
 * Locks whose use the compiler can check. A field says which lock guards it, and a function which
 * locks it needs, takes or gives back. clang 23 and later check that with -Wthread-safety; other
 * compilers see plain pthread locks.
 */
#ifndef ENGINE_BASE_MUTEX_H
#define ENGINE_BASE_MUTEX_H

#include <pthread.h>
#include <stdbool.h>

#include "engine/base/assertion.h"

#if defined(__clang__) && __clang_major__ >= 23
#define LOCK_ANNOTATION(text) __attribute__((text))
#else
#define LOCK_ANNOTATION(text)
#endif

#define LOCKABLE LOCK_ANNOTATION(capability("mutex"))
#define GUARDED_BY(lock) LOCK_ANNOTATION(guarded_by(lock))
#define POINTEE_GUARDED_BY(lock) LOCK_ANNOTATION(pt_guarded_by(lock))
#define REQUIRES(...) LOCK_ANNOTATION(requires_capability(__VA_ARGS__))
#define EXCLUDES(...) LOCK_ANNOTATION(locks_excluded(__VA_ARGS__))
#define ACQUIRES(...) LOCK_ANNOTATION(acquire_capability(__VA_ARGS__))
#define ACQUIRES_SHARED(...) LOCK_ANNOTATION(acquire_shared_capability(__VA_ARGS__))
#define RELEASES(...) LOCK_ANNOTATION(release_generic_capability(__VA_ARGS__))
#define ASSERTS_HELD(lock) LOCK_ANNOTATION(assert_capability(lock))
/* For a function that takes or gives back a lock on its caller's behalf. */
#define LOCK_PRIMITIVE LOCK_ANNOTATION(no_thread_safety_analysis)
/* For a function that runs while no other thread has the object, as when it is made or freed. */
#define UNSHARED LOCK_ANNOTATION(no_thread_safety_analysis)

struct LOCKABLE mutex {
    pthread_mutex_t native;
};

#define MUTEX_INITIALIZER                                                                          \
    {                                                                                              \
        PTHREAD_MUTEX_INITIALIZER                                                                  \
    }

static inline void mutex_lock(struct mutex *mutex) ACQUIRES(mutex) LOCK_PRIMITIVE
{
    pthread_mutex_lock(&mutex->native);
}

static inline void mutex_unlock(struct mutex *mutex) RELEASES(mutex) LOCK_PRIMITIVE
{
    pthread_mutex_unlock(&mutex->native);
}

/* Where the compiler cannot see that the lock is held, as in a callback, the tests check it. */
static inline void mutex_assert_held(struct mutex *mutex) ASSERTS_HELD(mutex)
{
    ASSERT(pthread_mutex_trylock(&mutex->native) != 0);
}

static inline void mutex_wait(struct mutex *mutex, pthread_cond_t *condition) REQUIRES(mutex)
{
    pthread_cond_wait(condition, &mutex->native);
}

/* False once the deadline has passed, on the condition's clock. */
static inline bool mutex_wait_until(struct mutex *mutex, pthread_cond_t *condition,
                                    const struct timespec *deadline) REQUIRES(mutex)
{
    return pthread_cond_timedwait(condition, &mutex->native, deadline) == 0;
}

static inline void mutex_destroy(struct mutex *mutex)
{
    pthread_mutex_destroy(&mutex->native);
}

/* Many readers or one writer. A writer that waits goes first, so readers cannot starve it. */
struct LOCKABLE shared_mutex {
    pthread_rwlock_t native;
};

#define SHARED_MUTEX_INITIALIZER                                                                   \
    {                                                                                              \
        PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP                                          \
    }

static inline void shared_mutex_read(struct shared_mutex *mutex)
    ACQUIRES_SHARED(mutex) LOCK_PRIMITIVE
{
    pthread_rwlock_rdlock(&mutex->native);
}

static inline void shared_mutex_write(struct shared_mutex *mutex) ACQUIRES(mutex) LOCK_PRIMITIVE
{
    pthread_rwlock_wrlock(&mutex->native);
}

static inline void shared_mutex_unlock(struct shared_mutex *mutex) RELEASES(mutex) LOCK_PRIMITIVE
{
    pthread_rwlock_unlock(&mutex->native);
}

/* As mutex_assert_held(), of a lock that is held for writing. */
static inline void shared_mutex_assert_held(struct shared_mutex *mutex) ASSERTS_HELD(mutex)
{
    ASSERT(pthread_rwlock_tryrdlock(&mutex->native) != 0);
}

static inline void shared_mutex_destroy(struct shared_mutex *mutex)
{
    pthread_rwlock_destroy(&mutex->native);
}

#endif
