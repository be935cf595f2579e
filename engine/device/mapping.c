#include "engine/device/mapping.h"

#include <errno.h>
#include <setjmp.h>
#include <signal.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>

enum {
    CACHE_LINE = 64,
    PREFETCH_BYTES = 512,
};

static _Thread_local struct {
    sigjmp_buf *volatile escape; /* during a copy */
    struct timespec checked_at;
    bool guarded;
    volatile bool passing_on;
} this_thread;

static struct sigaction replaced;

static void pass_on(int number, siginfo_t *info, void *context)
{
    const bool sent = info->si_code <= 0;
    /* A handler that once replaced this one ends by raising the signal for it again. */
    const bool came_back = this_thread.passing_on && sent;
    if (replaced.sa_handler == SIG_IGN && sent)
        return;
    if (came_back || replaced.sa_handler == SIG_DFL || replaced.sa_handler == SIG_IGN) {
        (void)signal(number, SIG_DFL);
        (void)raise(number);
        return;
    }
    const struct sigaction action = replaced;
    if ((uint32_t)action.sa_flags & SA_RESETHAND)
        replaced.sa_handler = SIG_DFL;
    this_thread.passing_on = true;
    if (action.sa_flags & SA_SIGINFO)
        action.sa_sigaction(number, info, context);
    else
        action.sa_handler(number);
    this_thread.passing_on = false;
}

static void on_bus_error(int number, siginfo_t *info, void *context)
{
    if (this_thread.escape != NULL && info->si_code != SI_USER && info->si_code != SI_QUEUE) {
        /* Saving the mask for each copy would take a system call. */
        pthread_sigmask(SIG_SETMASK, &((const ucontext_t *)context)->uc_sigmask, NULL);
        siglongjmp(*this_thread.escape, 1);
    }
    pass_on(number, info, context);
}

static bool is_installed(void)
{
    struct sigaction present;
    return sigaction(SIGBUS, NULL, &present) == 0 && present.sa_sigaction == on_bus_error;
}

/* SA_NODEFER lets a signal that is raised while passing one on arrive at once. */
static int install(void)
{
    const struct sigaction action = {.sa_sigaction = on_bus_error,
                                     .sa_flags = SA_SIGINFO | SA_NODEFER | SA_ONSTACK | SA_RESTART};
    struct sigaction before;
    if (sigaction(SIGBUS, &action, &before) < 0)
        return -errno;
    if (before.sa_sigaction != on_bus_error)
        replaced = before;
    this_thread.checked_at = (struct timespec){0};
    return 0;
}

/* The handler must not outlast its code, if the library is unloaded. */
__attribute__((destructor)) static void uninstall(void)
{
    if (is_installed())
        (void)sigaction(SIGBUS, &replaced, NULL);
}

static bool is_guarded(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
    if (now.tv_nsec != this_thread.checked_at.tv_nsec ||
        now.tv_sec != this_thread.checked_at.tv_sec) {
        sigset_t blocked;
        this_thread.checked_at = now;
        this_thread.guarded = is_installed() && pthread_sigmask(SIG_BLOCK, NULL, &blocked) == 0 &&
                              !sigismember(&blocked, SIGBUS);
    }
    return this_thread.guarded;
}

int mapping_open(struct mapping *mapping, struct device *device)
{
    const int descriptor = device_descriptor(device);
    const uint64_t size = device->ops->size(device);
    if (descriptor < 0 || size > SIZE_MAX / 4)
        return -EOPNOTSUPP;
    void *bytes = mmap(NULL, (size_t)size, PROT_READ, MAP_SHARED, descriptor, 0);
    if (bytes == MAP_FAILED)
        return -errno;
    (void)madvise(bytes, (size_t)size, MADV_RANDOM);
    const int error = install();
    const uint8_t *none = NULL;
    if (error == 0 && atomic_compare_exchange_strong(&mapping->bytes, &none, bytes))
        mapping->length = (size_t)size;
    else
        (void)munmap(bytes, (size_t)size);
    return error;
}

void mapping_close(struct mapping *mapping)
{
    if (mapping->bytes != NULL)
        (void)munmap((void *)mapping->bytes, mapping->length);
}

static bool covers(const struct mapping *mapping, size_t length, uint64_t offset)
{
    const size_t mapped = mapping->length;
    return offset < mapped && length <= mapped - offset;
}

bool mapping_copy(const struct mapping *mapping, void *buffer, size_t length, uint64_t offset)
{
    sigjmp_buf escape;
    if (!covers(mapping, length, offset) || !is_guarded())
        return false;
    if (sigsetjmp(escape, 0) != 0) {
        this_thread.escape = NULL;
        return false;
    }
    this_thread.escape = &escape;
    atomic_signal_fence(memory_order_seq_cst);
    memcpy(buffer, mapping->bytes + offset, length);
    atomic_signal_fence(memory_order_seq_cst);
    this_thread.escape = NULL;
    return true;
}

void mapping_prefetch(const struct mapping *mapping, size_t length, uint64_t offset)
{
    if (!covers(mapping, length, offset))
        return;
    const uint8_t *bytes = mapping->bytes + offset;
    for (size_t at = 0; at < length && at < PREFETCH_BYTES; at += CACHE_LINE)
        __builtin_prefetch(bytes + at);
    __builtin_prefetch(bytes + length - 1);
}
