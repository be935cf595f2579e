/* Makes the kernel send a directory's lookups in parallel, whatever the version of libfuse. */
#ifndef FS_FUSE_HANDSHAKE_H
#define FS_FUSE_HANDSHAKE_H

#define FUSE_USE_VERSION 312
#include <fuse_lowlevel.h>
#include <stdbool.h>

/* A session's user data must begin with this, zeroed. */
struct handshake {
    _Atomic bool done;
};

/* Call it between mounting and serving. */
int adapter_mend_handshake(struct fuse_session *session);

#endif
