/* A read of an RBD image that its caller can give up; see engine/base/cancellation.h. */
#ifndef ENGINE_DEVICE_REMOTE_RBD_READ_H
#define ENGINE_DEVICE_REMOTE_RBD_READ_H

#include "engine/device/remote/rbd_session.h"

/* Returns as rbd_read(), or -EINTR. */
ssize_t rbd_session_read(const struct rbd_session *session, void *buffer, size_t length,
                         uint64_t offset);

#endif
