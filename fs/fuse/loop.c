/*
 * Takes requests from the kernel. Waking a sleeping thread is most of the cost of a round trip, so
 * one thread, the watcher, polls for a moment after each request and then serves the next itself.
 * Another is called to watch only when requests overlap, or when one takes long. With no requests,
 * every thread sleeps without a timer.
 */
#include <errno.h>
#include <fcntl.h>
#include <linux/fuse.h>
#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "engine/base/crew.h"
#include "fs/fuse/adapter.h"

enum {
    THREADS_MAX = 48, /* each cold lookup in flight occupies one */
    POLL_NANOSECONDS = 60 * 1000,
    PATIENCE_NANOSECONDS = 1000 * 1000, /* a request that takes longer gets a new watcher */
    READAHEAD_BYTES = 128 << 10,
    SECOND = 1000 * 1000 * 1000,
};

struct loop {
    struct fuse_session *session;
    int ended; /* an eventfd */
    bool polls;
    pthread_mutex_t lock;
    pthread_cond_t wake;
    pthread_t threads[THREADS_MAX];
    uint32_t count;
    uint32_t waiting;
    uint32_t busy;
    uint64_t taken;
    uint32_t last_caller;
    bool watched;
    bool watcher_wanted;
    bool timed; /* a waiting thread looks in now and then */
    bool stopping;
    int error;
};

static void *work(void *context);

static uint64_t now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (uint64_t)time.tv_sec * SECOND + (uint64_t)time.tv_nsec;
}

static void summon(struct loop *loop)
{
    if (loop->waiting > 0)
        pthread_cond_signal(&loop->wake);
    else if (loop->count < THREADS_MAX && !loop->stopping)
        loop->count += pthread_create(&loop->threads[loop->count], NULL, work, loop) == 0;
}

/* Returns when this thread is to watch, or the loop ends. */
static void stand_by(struct loop *loop)
{
    loop->waiting++;
    for (uint64_t seen = UINT64_MAX; !loop->stopping && (loop->watched || !loop->watcher_wanted);) {
        const bool stalled = seen == loop->taken;
        if (stalled && !loop->watched)
            break;
        if (loop->timed || stalled) {
            pthread_cond_wait(&loop->wake, &loop->lock);
            seen = UINT64_MAX;
            continue;
        }
        const uint64_t due = now() + PATIENCE_NANOSECONDS;
        const struct timespec deadline = {(time_t)(due / SECOND), (int32_t)(due % SECOND)};
        seen = loop->taken;
        loop->timed = true;
        if (pthread_cond_timedwait(&loop->wake, &loop->lock, &deadline) != ETIMEDOUT)
            seen = UINT64_MAX;
        loop->timed = false;
    }
    loop->waiting--;
}

/* As fuse_session_receive_buf(). `backlog` tells whether the request was there already. */
static int receive(struct loop *loop, struct fuse_buf *buffer, bool polls, bool *backlog)
{
    struct pollfd events[] = {{fuse_session_fd(loop->session), POLLIN, 0},
                              {loop->ended, POLLIN, 0}};
    const uint64_t until = polls ? now() + POLL_NANOSECONDS : 0;
    for (*backlog = true;; *backlog = false) {
        const int result = fuse_session_receive_buf(loop->session, buffer);
        if (result != -EAGAIN && result != -EINTR)
            return result;
        if (polls && now() < until)
            sched_yield();
        else if (poll(events, 2, -1) > 0 && events[1].revents != 0)
            return 0;
    }
}

/*
 * A request that was waiting need not mean a second caller: the last reply may have let its caller
 * run first, and a `forget` has no reply. But one caller's readahead does come in parallel.
 */
static bool overlaps(struct loop *loop, const struct fuse_buf *buffer, bool backlog)
{
    const struct fuse_in_header *header = buffer->mem;
    const struct fuse_read_in *read = (const void *)(header + 1);
    const uint32_t last = loop->last_caller;
    loop->last_caller = header->pid != 0 ? header->pid : last;
    return loop->busy > 0 || (backlog && loop->last_caller != last) ||
           (header->opcode == FUSE_READ && read->size >= READAHEAD_BYTES);
}

static void *work(void *context)
{
    struct loop *loop = context;
    struct fuse_buf buffer = {0};
    pthread_mutex_lock(&loop->lock);
    for (stand_by(loop); !loop->stopping;) {
        bool backlog = false;
        const bool polls = loop->polls && loop->busy == 0;
        loop->watched = true;
        loop->watcher_wanted = false;
        pthread_mutex_unlock(&loop->lock);
        const int result = receive(loop, &buffer, polls, &backlog);
        pthread_mutex_lock(&loop->lock);
        if (result <= 0) {
            loop->error = first_error(loop->error, result);
            (void)eventfd_write(loop->ended, 1);
            break;
        }
        loop->watched = false;
        loop->taken++;
        loop->watcher_wanted = overlaps(loop, &buffer, backlog);
        loop->busy++;
        if (loop->watcher_wanted || !loop->timed)
            summon(loop);
        pthread_mutex_unlock(&loop->lock);
        fuse_session_process_buf(loop->session, &buffer);
        pthread_mutex_lock(&loop->lock);
        loop->busy--;
        if (loop->watched)
            stand_by(loop);
    }
    pthread_mutex_unlock(&loop->lock);
    free(buffer.mem);
    return NULL;
}

/* The workers inherit a mask that blocks all signals, so those come here, and only while it waits.
 */
static void supervise(struct loop *loop)
{
    sigset_t none;
    struct pollfd ended = {loop->ended, POLLIN, 0};
    sigemptyset(&none);
    pthread_mutex_lock(&loop->lock);
    summon(loop);
    const bool started = loop->count > 0;
    pthread_mutex_unlock(&loop->lock);
    while (started && !fuse_session_exited(loop->session) && ended.revents == 0)
        (void)ppoll(&ended, 1, NULL, &none);

    pthread_mutex_lock(&loop->lock);
    loop->error = started ? loop->error : -EAGAIN;
    loop->stopping = true;
    pthread_cond_broadcast(&loop->wake);
    pthread_mutex_unlock(&loop->lock);
    (void)eventfd_write(loop->ended, 1);
    for (uint32_t i = 0; i < loop->count; i++)
        pthread_join(loop->threads[i], NULL);
}

int adapter_loop(struct fuse_session *session)
{
    struct loop loop = {
        .session = session,
        .ended = eventfd(0, EFD_CLOEXEC),
        .polls = crew_cores() > 1,
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .watcher_wanted = true,
    };
    if (loop.ended < 0)
        return -errno;
    pthread_condattr_t monotonic;
    pthread_condattr_init(&monotonic);
    pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
    pthread_cond_init(&loop.wake, &monotonic);
    pthread_condattr_destroy(&monotonic);

    sigset_t all;
    sigset_t old;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &old);
    if (fcntl(fuse_session_fd(session), F_SETFL, O_NONBLOCK) == 0)
        supervise(&loop);
    else
        loop.error = -errno;
    pthread_sigmask(SIG_SETMASK, &old, NULL);
    pthread_cond_destroy(&loop.wake);
    close(loop.ended);
    return loop.error;
}
