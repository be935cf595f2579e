/* Chooses the device by the image's name. */
#include <errno.h>

#include "engine/device/kinds.h"
#include "engine/device/name.h"

int device_open(const char *name, const struct device_options *options, struct device **out)
{
    const enum device_kind kind = device_kind_of(name);
    if (options->holder != NULL)
        *options->holder = 0;
    if (kind == DEVICE_LOCAL)
        return file_device_open(name, options, out);
    if (options->mode != DEVICE_READ && device_is_read_only(name)) {
        report(&options->reporter, "can only be read; %s",
               kind == DEVICE_RBD ? "leave out the snapshot to write the image itself"
                                  : "work on a local image, and upload that");
        return -EROFS;
    }
#ifdef PHFS_HTTP
    if (kind != DEVICE_RBD)
        return http_device_open(name, options, out);
#endif
#ifdef PHFS_RBD
    if (kind == DEVICE_RBD)
        return rbd_device_open(name, options, out);
#endif
    report(&options->reporter, "this phfs was built without %s=enabled",
           kind == DEVICE_RBD ? "Ceph RBD; build it with -Drbd"
                              : "HTTP and S3; build it with -Dhttp");
    return -EPROTONOSUPPORT;
}
