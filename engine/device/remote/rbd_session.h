/* A connection to a Ceph cluster, with one RBD image open and claimed. */
#ifndef ENGINE_DEVICE_REMOTE_RBD_SESSION_H
#define ENGINE_DEVICE_REMOTE_RBD_SESSION_H

#include "engine/device/device.h"
#include "engine/device/remote/libceph.h"

struct rbd_session {
    const struct libceph *ceph;
    rados_t cluster;
    rados_ioctx_t pool;
    rbd_image_t image;
};

/* Reports its failure. `out` needs closing either way. */
int rbd_session_open(const char *name, const struct device_options *options,
                     struct rbd_session *out);
int rbd_session_close(struct rbd_session *session);

#endif
