/* The marks by which libblkid knows a filesystem, a RAID member or a partition table. */
#ifndef TOOLS_PHFS_IMAGES_SIGNATURES_H
#define TOOLS_PHFS_IMAGES_SIGNATURES_H

#include "engine/device/device.h"

/* 0 if the first `size` bytes of the block device have none, -EEXIST if they do, or an error. */
int signatures_check(const char *name, uint64_t size);

/*
 * Wraps `*device`, which is the block device `name`, in a device that owns it and erases all
 * signatures just before its first write. So if mkfs refuses to format, the signatures stay. `name`
 * must outlive the device, and no other write may race with the first.
 */
int signatures_erase_on_write(const char *name, struct device **device);

#endif
