/*
 * The kernel copies a write into its page cache before it asks the daemon. If the daemon refuses,
 * Linux 6.18 drops those pages, but 7.3 keeps them, and reads would show bytes that the file does
 * not have. So the daemon has them dropped, before the writer hears of the refusal.
 *
 * That blocks on a page which the write only partly fills and which was not cached: it holds
 * nothing stale, but stays locked until the reply. So a thread asks, and the reply waits for it
 * only briefly. A blocked thread cannot be killed, and if it shared the daemon's descriptors they
 * would outlive the daemon and the writer would wait for ever. So it has a descriptor of its own.
 */
#include <fcntl.h>
#include <linux/fuse.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

#include "fs/fuse/adapter.h"

enum {
    PATIENCE_NANOSECONDS = 20 * 1000 * 1000,
};

struct notice_task {
    uint32_t session_fd;
    struct {
        struct fuse_out_header header;
        struct fuse_notify_inval_inode_out range;
    } notice;
};

/* Leaves this thread with one descriptor, 0, for the connection. */
static bool take_own_descriptor(uint32_t session_fd)
{
    if (close_range(session_fd + 1, UINT32_MAX, CLOSE_RANGE_UNSHARE) != 0)
        return false;
    const int clone = open("/dev/fuse", O_RDWR | O_CLOEXEC);
    const bool cloned = clone >= 0 && ioctl(clone, FUSE_DEV_IOC_CLONE, &session_fd) == 0;
    return dup2(cloned ? clone : (int)session_fd, 0) == 0 && close_range(1, UINT32_MAX, 0) == 0;
}

static void *send_notice(void *context)
{
    struct notice_task *task = context;
    if (take_own_descriptor(task->session_fd))
        (void)!write(0, &task->notice, sizeof task->notice);
    free(task);
    return NULL;
}

void adapter_drop_refused(fuse_req_t request, uint64_t ino, uint64_t offset, uint64_t length)
{
    struct notice_task *task = malloc(sizeof *task);
    if (task == NULL)
        return;
    *task = (struct notice_task){
        .session_fd = (uint32_t)fuse_session_fd(server_of(request)->session),
        .notice.header = {.len = sizeof task->notice, .error = FUSE_NOTIFY_INVAL_INODE},
        .notice.range = {.ino = ino, .off = (int64_t)offset, .len = (int64_t)length},
    };
    pthread_t thread;
    if (pthread_create(&thread, NULL, send_notice, task) != 0) {
        free(task);
        return;
    }
    struct timespec deadline;
    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_nsec += PATIENCE_NANOSECONDS;
    deadline.tv_sec += deadline.tv_nsec / VOLUME_NANOSECONDS;
    deadline.tv_nsec %= VOLUME_NANOSECONDS;
    if (pthread_timedjoin_np(thread, NULL, &deadline) != 0)
        pthread_detach(thread);
}
