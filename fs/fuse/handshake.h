/* Asks the kernel for what older versions of libfuse cannot ask for. */
#ifndef FS_FUSE_HANDSHAKE_H
#define FS_FUSE_HANDSHAKE_H

#define FUSE_USE_VERSION 312
#include <fuse_lowlevel.h>
#include <stdbool.h>

/* A session's user data must begin with this, zeroed. */
struct handshake {
    _Atomic bool done;
    bool kills_privileges; /* the server asks for HANDLE_KILLPRIV_V2; see privileges.c */
};

/* Call it between mounting and serving. */
int adapter_mend_handshake(struct fuse_session *session);

#endif
