/* Opens an image for a verb. Each failure is reported exactly once, with the image's name. */
#ifndef TOOLS_PHFS_IMAGES_IMAGE_H
#define TOOLS_PHFS_IMAGES_IMAGE_H

#include <stdatomic.h>

#include "engine/device/name.h"
#include "fs/volume/volume.h"

enum image_output {
    IMAGE_STDERR, /* on standard error */
    IMAGE_SYSLOG,
    IMAGE_QUIET, /* only kept in `last_line`; for one thread */
};

/* Starts zeroed but for its name, and does not move while it is open. */
struct image_handle {
    const char *name; /* may hold a secret: show it through complain() or device_label_of() */
    const char *cache_directory; /* these two as in struct device_options */
    uint64_t cache_bytes;
    struct device *device;
    struct volume *volume;
    _Atomic enum image_output output;
    atomic_bool explained; /* something has been reported since the last step that succeeded */
    char last_line[1024];
    char cause[1024]; /* the same, but it stays at a server's answer to a failed read */
};

/* Starts a line of standard output with "NAME: ". */
void image_show_name(const char *name);

struct reporter image_reporter(struct image_handle *image);
/* Reports "cannot ACTION: cause" unless a lower layer has said why. Returns `error`. */
int image_explain(struct image_handle *image, int error, const char *action);

/* These report their failures. image_open_device() waits for a daemon that is closing the image. */
int image_open_device(struct image_handle *image, enum device_mode mode, bool direct);
int image_open_volume(struct image_handle *image, struct volume_options options);
int image_open_to_read(struct image_handle *image);
/* Closes whatever is open. */
int image_close(struct image_handle *image);

/* Opens for reading, takes the statistics and closes. */
int image_inspect(struct image_handle *image, struct volume_stats *out);

#endif
