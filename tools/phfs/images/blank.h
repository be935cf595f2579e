/* Whether mkfs can take a file or a device without destroying anything. */
#ifndef TOOLS_PHFS_IMAGES_BLANK_H
#define TOOLS_PHFS_IMAGES_BLANK_H

#include "engine/device/device.h"

/*
 * Returns 0 for a file of nothing but zeros, as truncate(1) makes, and for a block device with
 * zeros at both ends and no signature. Returns -EEXIST for anything else, or the error of a read.
 * `device` is the open device of that `name`.
 */
int blank_check(const char *name, struct device *device);

#endif
