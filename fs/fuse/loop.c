/*
 * Takes requests from the kernel. Waking a sleeping thread is most of the cost of a round trip. So
 * while one caller works alone, one thread listens, polls for a moment after each request, and
 * serves the next itself; the others stand by, and one steps in if a request takes long. While
 * callers overlap, every free thread listens, and the kernel wakes one for each request. With no
 * requests, every thread sleeps without a timer. When all wait long for the device, more are
 * started, so that a request which is taken can be given up, and one for cached data is served.
 *
 * Changes count against a limit of their own, so those that wait take no threads from reads. At
 * that limit, further changes are put off, and served by the threads that finish one. Only
 * writebacks are not, since other changes wait for them; the kernel limits their number.
 */
#include <errno.h>
#include <fcntl.h>
#include <linux/fuse.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "engine/base/assertion.h"
#include "engine/base/bytes.h"
#include "engine/base/cancellation.h"
#include "engine/base/clock.h"
#include "engine/base/mutex.h"
#include "engine/base/poller.h"
#include "fs/fuse/adapter.h"
#include "fs/fuse/caller.h"

enum {
    POLL_NANOSECONDS = 60 * 1000,
    STALL_NANOSECONDS = 1000 * 1000, /* a request that takes longer gets a new listener */
    OVERLAP_REQUESTS = 8,            /* after one that overlapped another */
    READAHEAD_BYTES = 128 << 10,
    STALLED_THREADS_MAX = 256, /* each may hold a socket and two more descriptors */
    WAKE_SIGNAL = SIGURG,      /* ignored by default, so a stray one does no harm */
};

/* A copy of a request that had to wait. */
struct put_off {
    struct put_off *next;
    size_t size;
    uint64_t bytes[];
};

struct loop {
    struct fuse_session *session;
    int ended;            /* an eventfd */
    struct poller poller; /* only for a thread that works alone */
    struct mutex lock;
    pthread_cond_t wake;
    /* Appended to under the lock, and fixed once `stopping` is set. */
    pthread_t threads[STALLED_THREADS_MAX];
    /* The latest requests that INTERRUPT has named. */
    uint64_t interrupted[STALLED_THREADS_MAX] GUARDED_BY(lock);
    uint64_t interrupts GUARDED_BY(lock);
    uint32_t count GUARDED_BY(lock);
    uint32_t waiting GUARDED_BY(lock);
    uint32_t listening GUARDED_BY(lock);
    uint32_t busy GUARDED_BY(lock);
    uint32_t changing GUARDED_BY(lock); /* those of the busy that serve changes */
    struct put_off *first_put_off GUARDED_BY(lock);
    struct put_off *last_put_off GUARDED_BY(lock);
    uint64_t taken GUARDED_BY(lock);
    uint64_t overlap_until GUARDED_BY(lock); /* a value of `taken` */
    uint32_t last_caller GUARDED_BY(lock);
    bool timed GUARDED_BY(lock); /* a waiting thread looks in now and then */
    bool stopping GUARDED_BY(lock);
    int error GUARDED_BY(lock);
};

static void *work(void *context);

static void wake_or_start_thread(struct loop *loop, uint32_t threads_max) REQUIRES(loop->lock)
{
    ASSERT(threads_max <= STALLED_THREADS_MAX);
    if (loop->waiting > 0)
        pthread_cond_signal(&loop->wake);
    else if (loop->count < threads_max && !loop->stopping &&
             pthread_create(&loop->threads[loop->count], NULL, work, loop) == 0) {
        loop->count++;
        loop->waiting++; /* until it runs, so that no other is started for the same need */
    }
}

static bool callers_overlap(const struct loop *loop) REQUIRES(loop->lock)
{
    return loop->taken < loop->overlap_until;
}

/* Returns when this thread is to listen, or the loop ends. */
static void stand_by(struct loop *loop) REQUIRES(loop->lock)
{
    loop->waiting++;
    for (uint64_t seen = UINT64_MAX; !loop->stopping;) {
        const bool stalled = seen == loop->taken;
        if (loop->listening == 0 && (stalled || loop->busy == 0 || callers_overlap(loop)))
            break;
        if (loop->timed || stalled) {
            mutex_wait(&loop->lock, &loop->wake);
            seen = UINT64_MAX;
            continue;
        }
        const struct timespec deadline = clock_after(STALL_NANOSECONDS);
        seen = loop->taken;
        loop->timed = true;
        if (mutex_wait_until(&loop->lock, &loop->wake, &deadline))
            seen = UINT64_MAX;
        loop->timed = false;
    }
    loop->waiting--;
}

static bool has_request(void *context)
{
    const struct loop *loop = context;
    return poll(&(struct pollfd){fuse_session_fd(loop->session), POLLIN, 0}, 1, 0) > 0;
}

/* Returns whether a request was there already. */
static bool poll_briefly(struct loop *loop)
{
    if (has_request(loop))
        return true;
    (void)poller_wait(&loop->poller, POLL_NANOSECONDS, has_request, loop);
    return false;
}

/*
 * A request that comes early need not mean a second caller: the last reply may have let its caller
 * run first, and a `forget` has no reply. But one caller's readahead does come in parallel.
 */
static void note_request(struct loop *loop, const struct fuse_buf *buffer, bool early)
    REQUIRES(loop->lock)
{
    const struct fuse_in_header *header = buffer->mem;
    const struct fuse_read_in *read = (const void *)(header + 1);
    const uint32_t last = loop->last_caller;
    loop->last_caller = header->pid != 0 ? header->pid : last;
    loop->taken++;
    if (header->opcode == FUSE_INTERRUPT) {
        const struct fuse_interrupt_in *interrupt = (const void *)(header + 1);
        loop->interrupted[loop->interrupts++ % STALLED_THREADS_MAX] = interrupt->unique;
    }
    if ((early && loop->last_caller != last) ||
        (header->opcode == FUSE_READ && read->size >= READAHEAD_BYTES))
        loop->overlap_until = loop->taken + OVERLAP_REQUESTS;
}

/* Lets go of the lock meanwhile. Returns as fuse_session_receive_buf(). */
static int listen_for_request(struct loop *loop, struct fuse_buf *buffer) REQUIRES(loop->lock)
{
    const bool alone = loop->listening == 0 && loop->busy == 0;
    loop->listening++;
    mutex_unlock(&loop->lock);
    const bool waited = alone && poll_briefly(loop);
    const int result = fuse_session_receive_buf(loop->session, buffer);
    mutex_lock(&loop->lock);
    loop->listening--;
    if (result > 0)
        note_request(loop, buffer, waited || loop->busy > 0);
    return result;
}

struct served_request {
    struct loop *loop;
    const struct fuse_in_header *header;
};

/* A change that has begun is carried through. */
static bool only_reads(uint32_t opcode)
{
    return opcode == FUSE_LOOKUP || opcode == FUSE_GETATTR || opcode == FUSE_READLINK ||
           opcode == FUSE_READ || opcode == FUSE_READDIR || opcode == FUSE_READDIRPLUS ||
           opcode == FUSE_GETXATTR || opcode == FUSE_LISTXATTR || opcode == FUSE_LSEEK;
}

/* If it fails, the kernel asks again in the name of whoever else wants those pages. */
static bool fills_page_cache(const struct fuse_in_header *header)
{
    const struct fuse_read_in *read = (const void *)(header + 1);
    return header->opcode == FUSE_READ && !(read->flags & O_DIRECT);
}

static bool has_given_up(void *context)
{
    const struct served_request *request = context;
    struct loop *loop = request->loop;
    const enum caller_state caller = caller_state_of(request->header->pid);
    bool given_up =
        caller == CALLER_LEAVING || (caller == CALLER_GONE && fills_page_cache(request->header));
    mutex_lock(&loop->lock);
    given_up |= loop->stopping;
    for (size_t i = 0; caller == CALLER_HIDDEN && i < STALLED_THREADS_MAX; i++)
        given_up |= loop->interrupted[i] == request->header->unique;
    if (loop->listening == 0 && has_request(loop))
        wake_or_start_thread(loop, STALLED_THREADS_MAX);
    mutex_unlock(&loop->lock);
    return given_up;
}

/*
 * Some builds of libfuse 3.18 never answer STATX. They do refuse an opcode that they do not know,
 * and the kernel then asks with GETATTR, which tells all that phfs has.
 */
static void disguise_statx(struct fuse_in_header *header)
{
    if (header->opcode == ADAPTER_OPCODE_STATX)
        header->opcode = ADAPTER_OPCODE_NONE;
}

/* libfuse drops the flags with which a directory was opened, so they go in the unused handle. */
static void pass_open_flags(struct fuse_in_header *header)
{
    struct fuse_read_in *read = (void *)(header + 1);
    if (header->opcode == FUSE_READDIRPLUS)
        read->fh = read->flags;
}

/* libfuse passes these flags on only in its latest versions. */
static _Thread_local bool told_to_kill;

static bool tells_to_kill(const struct fuse_in_header *header)
{
    const struct fuse_write_in *write = (const void *)(header + 1);
    const struct fuse_setattr_in *setattr = (const void *)(header + 1);
    return (header->opcode == FUSE_WRITE && (write->write_flags & FUSE_WRITE_KILL_SUIDGID)) ||
           (header->opcode == FUSE_SETATTR && (setattr->valid & FATTR_KILL_SUIDGID));
}

bool adapter_is_told_to_kill(void)
{
    return told_to_kill;
}

/* Lets go of the lock meanwhile. */
static void serve(struct loop *loop, const struct fuse_buf *buffer) REQUIRES(loop->lock)
{
    poller_install(loop->busy == 1 && !callers_overlap(loop) ? &loop->poller : NULL);
    mutex_unlock(&loop->lock);
    pass_open_flags(buffer->mem);
    disguise_statx(buffer->mem);
    adapter_disguise_tmpfile(buffer->mem);
    told_to_kill = tells_to_kill(buffer->mem);
    struct served_request request = {loop, buffer->mem};
    struct cancellation cancellation = {.has_given_up = has_given_up, .context = &request};
    (void)cancellation_install(only_reads(request.header->opcode) ? &cancellation : NULL);
    fuse_session_process_buf(loop->session, buffer);
    (void)cancellation_install(NULL);
    mutex_lock(&loop->lock);
}

/* A FORGET is one if it ends a file that has no name. */
static bool may_change(const struct fuse_in_header *header)
{
    switch (header->opcode) {
    case FUSE_WRITE:
    case FUSE_FALLOCATE:
    case FUSE_SETATTR:
    case FUSE_SETXATTR:
    case FUSE_REMOVEXATTR:
    case FUSE_MKNOD:
    case FUSE_MKDIR:
    case FUSE_SYMLINK:
    case ADAPTER_OPCODE_TMPFILE:
    case FUSE_LINK:
    case FUSE_UNLINK:
    case FUSE_RMDIR:
    case FUSE_RENAME:
    case FUSE_RENAME2:
    case FUSE_FSYNC:
    case FUSE_FSYNCDIR:
    case FUSE_FORGET:
    case FUSE_BATCH_FORGET:
        return true;
    default:
        return false;
    }
}

static bool is_writeback(const struct fuse_in_header *header)
{
    const struct fuse_write_in *write = (const void *)(header + 1);
    return header->opcode == FUSE_WRITE && (write->write_flags & FUSE_WRITE_CACHE);
}

/* Without the memory for that, the request is served at once after all. */
static bool put_off(struct loop *loop, const struct fuse_buf *buffer) REQUIRES(loop->lock)
{
    const size_t size = ((const struct fuse_in_header *)buffer->mem)->len;
    struct put_off *copy = malloc(sizeof *copy + size);
    if (copy == NULL)
        return false;
    *copy = (struct put_off){.size = size};
    memcpy(copy->bytes, buffer->mem, size);
    *(loop->first_put_off != NULL ? &loop->last_put_off->next : &loop->first_put_off) = copy;
    loop->last_put_off = copy;
    return true;
}

static void serve_put_off(struct loop *loop) REQUIRES(loop->lock)
{
    for (struct put_off *copy; (copy = loop->first_put_off) != NULL; free(copy)) {
        loop->first_put_off = copy->next;
        serve(loop, &(struct fuse_buf){.size = copy->size, .mem = copy->bytes});
    }
}

static void take_on(struct loop *loop, const struct fuse_buf *buffer) REQUIRES(loop->lock)
{
    const bool is_change = may_change(buffer->mem);
    const bool is_urgent = is_writeback(buffer->mem);
    if (is_change && !is_urgent && loop->changing >= ADAPTER_THREADS_MAX && put_off(loop, buffer))
        return;
    loop->busy++;
    loop->changing += is_change;
    if (loop->listening == 0 && (callers_overlap(loop) || !loop->timed))
        wake_or_start_thread(
            loop, (uint32_t)min_u64(ADAPTER_THREADS_MAX + loop->changing, STALLED_THREADS_MAX));
    serve(loop, buffer);
    if (is_change && (!is_urgent || loop->changing <= ADAPTER_THREADS_MAX))
        serve_put_off(loop);
    loop->changing -= is_change;
    loop->busy--;
}

static void *work(void *context)
{
    struct loop *loop = context;
    struct fuse_buf buffer = {0};
    mutex_lock(&loop->lock);
    loop->waiting--;
    for (stand_by(loop); !loop->stopping;) {
        const int result = listen_for_request(loop, &buffer);
        if (result == -EINTR || result == -EAGAIN)
            continue;
        if (result <= 0) {
            loop->error = first_error(loop->error, result);
            (void)eventfd_write(loop->ended, 1);
            break;
        }
        take_on(loop, &buffer);
        if (loop->listening > 0 && !callers_overlap(loop))
            stand_by(loop);
    }
    mutex_unlock(&loop->lock);
    free(buffer.mem);
    return NULL;
}

static void do_nothing(int number)
{
    (void)number;
}

/* The signal ends a read that has begun, and the flag one that has not. Returns their error. */
static int stop_workers(struct loop *loop) EXCLUDES(loop->lock)
{
    const int fd = fuse_session_fd(loop->session);
    (void)sigaction(WAKE_SIGNAL, &(struct sigaction){.sa_handler = do_nothing}, NULL);
    (void)fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) | O_NONBLOCK);
    mutex_lock(&loop->lock);
    loop->stopping = true;
    const uint32_t count = loop->count;
    pthread_cond_broadcast(&loop->wake);
    mutex_unlock(&loop->lock);
    for (uint32_t i = 0; i < count; i++)
        (void)pthread_kill(loop->threads[i], WAKE_SIGNAL);
    for (uint32_t i = 0; i < count; i++)
        pthread_join(loop->threads[i], NULL);
    mutex_lock(&loop->lock);
    ASSERT(loop->busy == 0 && loop->listening == 0);
    const int error = loop->error;
    mutex_unlock(&loop->lock);
    return error;
}

static volatile sig_atomic_t signalled;

static void note_signal(int number)
{
    (void)number;
    signalled = 1;
}

/*
 * libfuse's handlers would end the session at once, and it then drops the requests that it reads.
 * A signal that is ignored, as under nohup, stays so.
 */
static void catch_signals(void)
{
    static const int numbers[] = {SIGTERM, SIGINT, SIGHUP};
    signalled = 0;
    for (size_t i = 0; i < sizeof numbers / sizeof numbers[0]; i++) {
        struct sigaction old;
        if (sigaction(numbers[i], NULL, &old) == 0 && old.sa_handler != SIG_IGN)
            (void)sigaction(numbers[i], &(struct sigaction){.sa_handler = note_signal}, NULL);
    }
    (void)sigaction(SIGPIPE, &(struct sigaction){.sa_handler = do_nothing}, NULL);
}

/* The workers inherit a mask that blocks the other signals, so those come here while it waits. */
static int supervise(struct loop *loop, struct server *server, int (*wind_down)(struct server *))
{
    sigset_t none;
    struct pollfd ended = {loop->ended, POLLIN, 0};
    sigemptyset(&none);
    catch_signals();
    mutex_lock(&loop->lock);
    wake_or_start_thread(loop, ADAPTER_THREADS_MAX);
    const bool started = loop->count > 0;
    mutex_unlock(&loop->lock);
    while (started && !signalled && ended.revents == 0)
        (void)ppoll(&ended, 1, NULL, &none);
    const int error = !started ? -EAGAIN : ended.revents == 0 ? wind_down(server) : 0;
    return first_error(stop_workers(loop), error);
}

int adapter_loop(struct server *server, int (*wind_down)(struct server *server))
{
    ASSERT(server->session != NULL);
    struct loop loop = {
        .session = server->session,
        .ended = eventfd(0, EFD_CLOEXEC),
        .lock = MUTEX_INITIALIZER,
    };
    if (loop.ended < 0)
        return -errno;
    poller_init(&loop.poller);
    pthread_condattr_t monotonic;
    pthread_condattr_init(&monotonic);
    pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
    pthread_cond_init(&loop.wake, &monotonic);
    pthread_condattr_destroy(&monotonic);

    sigset_t all;
    sigset_t old;
    sigfillset(&all);
    sigdelset(&all, WAKE_SIGNAL);
    pthread_sigmask(SIG_SETMASK, &all, &old);
    const int error = supervise(&loop, server, wind_down);
    pthread_sigmask(SIG_SETMASK, &old, NULL);
    pthread_cond_destroy(&loop.wake);
    close(loop.ended);
    return error;
}
