/* Helpers for read-only devices, and two layers over a slow one: readahead and a disk cache. */
#ifndef ENGINE_DEVICE_REMOTE_LAYER_H
#define ENGINE_DEVICE_REMOTE_LAYER_H

#include <errno.h>

#include "engine/device/device.h"

/*
 * Each replaces `*device`, whose contents must never change, with one that owns it. A failure is
 * reported, and leaves `*device` alone.
 */
int readahead_stack(const struct reporter *reporter, struct device **device);
/* `identity` differs between any two contents. */
int disk_cache_stack(const struct device_options *options, uint64_t identity,
                     struct device **device);

static inline int layer_refuse_write(struct device *device, const void *buffer, size_t length,
                                     uint64_t offset)
{
    (void)device;
    (void)buffer;
    (void)length;
    (void)offset;
    return -EROFS;
}

static inline int layer_flush_nothing(struct device *device)
{
    (void)device;
    return 0;
}

#endif
