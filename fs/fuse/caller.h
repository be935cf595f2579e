/* What /proc tells of the thread that made a request, and the request does not. */
#ifndef FS_FUSE_CALLER_H
#define FS_FUSE_CALLER_H

#include <stdbool.h>
#include <stdint.h>

enum caller_state {
    CALLER_WAITING, /* perhaps with a signal such as SIGALRM, which must not fail its call */
    CALLER_LEAVING, /* it has SIGINT pending, or a signal that will end it */
    CALLER_GONE,
    CALLER_HIDDEN, /* in another namespace, or /proc does not show it */
};

/*
 * Whether it still wants the reply. The kernel's INTERRUPT cannot tell: it comes for any signal,
 * only for the first, and never for readahead or direct I/O.
 */
enum caller_state caller_state_of(uint32_t thread);

/* False also if the thread is hidden. */
bool caller_lacks_fsetid(uint32_t thread);

enum caller_call {
    CALL_CHOWN,
    CALL_WRITE,  /* or another that changes a file's contents */
    CALL_HIDDEN, /* or of neither kind */
};

/* The system call in which it waits. */
enum caller_call caller_call_of(uint32_t thread);

#endif
