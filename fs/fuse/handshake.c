/*
 * Before 3.17, libfuse accepts FUSE_CAP_PARALLEL_DIROPS but does not tell the kernel, which then
 * sends one lookup at a time for each directory. Nor does it know HANDLE_KILLPRIV_V2. So the flags
 * are added to the reply on its way out. The hook for that came with 3.14.
 */
#include "fs/fuse/handshake.h"

#include <linux/fuse.h>
#include <sys/uio.h>
#include <unistd.h>

#if FUSE_VERSION >= FUSE_MAKE_VERSION(3, 14) && FUSE_VERSION < FUSE_MAKE_VERSION(3, 17)

/* The kernel sends nothing else until it has the reply to INIT. */
static ssize_t send_reply(int fd, struct iovec *parts, int count, void *context)
{
    struct handshake *handshake = context;
    if (!handshake->done) {
        handshake->done = true;
        if (count == 2)
            ((struct fuse_init_out *)parts[1].iov_base)->flags |=
                FUSE_PARALLEL_DIROPS | (handshake->kills_privileges ? FUSE_HANDLE_KILLPRIV_V2 : 0U);
    }
    return writev(fd, parts, count);
}

static ssize_t receive_request(int fd, void *buffer, size_t capacity, void *context)
{
    (void)context;
    return read(fd, buffer, capacity);
}

int adapter_mend_handshake(struct fuse_session *session)
{
    const struct fuse_custom_io io = {.writev = send_reply, .read = receive_request};
    return fuse_session_custom_io(session, &io, fuse_session_fd(session));
}

#else

int adapter_mend_handshake(struct fuse_session *session)
{
    (void)session;
    return 0;
}

#endif
