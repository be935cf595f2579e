/*
 * Whether the thread that made a request still wants the reply. The kernel's INTERRUPT cannot tell:
 * it comes for any signal, only for the first, and never for readahead or direct I/O.
 */
#ifndef FS_FUSE_CALLER_H
#define FS_FUSE_CALLER_H

#include <stdint.h>

enum caller_state {
    CALLER_WAITING, /* perhaps with a signal such as SIGALRM, which must not fail its call */
    CALLER_LEAVING, /* it has SIGINT pending, or a signal that will end it */
    CALLER_GONE,
    CALLER_HIDDEN, /* in another namespace, or /proc does not show it */
};

enum caller_state caller_state_of(uint32_t thread);

#endif
