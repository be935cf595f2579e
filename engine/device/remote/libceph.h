/* The functions of librados and librbd that the RBD device uses. */
#ifndef ENGINE_DEVICE_REMOTE_LIBCEPH_H
#define ENGINE_DEVICE_REMOTE_LIBCEPH_H

#include <rbd/librbd.h>

#include "engine/base/report.h"

/* clang-format off */
#define LIBCEPH_FUNCTIONS(X) \
    X(rados_create2) X(rados_conf_read_file) X(rados_conf_parse_env) X(rados_conf_set) \
    X(rados_connect) X(rados_shutdown) X(rados_ioctx_create) X(rados_ioctx_set_namespace) \
    X(rados_ioctx_destroy) X(rbd_create) X(rbd_open) X(rbd_open_read_only) X(rbd_close) \
    X(rbd_get_features) X(rbd_get_size) X(rbd_lock_acquire) X(rbd_lock_get_owners) \
    X(rbd_lock_get_owners_cleanup) X(rbd_watchers_list) X(rbd_watchers_list_cleanup) \
    X(rbd_read) X(rbd_write2) X(rbd_flush) X(rbd_resize) X(rbd_discard) \
    X(rbd_aio_create_completion) X(rbd_aio_read) X(rbd_aio_get_return_value) X(rbd_aio_release)
/* clang-format on */

struct libceph {
#define LIBCEPH_MEMBER(name) typeof(name) *(name);
    LIBCEPH_FUNCTIONS(LIBCEPH_MEMBER)
#undef LIBCEPH_MEMBER
};

/* Loads the libraries once. Reports why not, and returns NULL. */
const struct libceph *libceph_load(const struct reporter *reporter);

#endif
