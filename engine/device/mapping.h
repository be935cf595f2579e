/*
 * Copies from a mapping of the image, which spares a system call. Touching a part that has been cut
 * off or cannot be read raises SIGBUS, so a handler turns that into a failed copy, and passes any
 * other SIGBUS on.
 *
 * The program may replace the handler or block the signal. Each thread looks for that once in a
 * tick of the clock, and its copies then fail without touching the mapping.
 */
#ifndef ENGINE_DEVICE_MAPPING_H
#define ENGINE_DEVICE_MAPPING_H

#include "engine/device/device.h"

/* Zeroed, it maps nothing. */
struct mapping {
    const uint8_t *_Atomic bytes;
    _Atomic size_t length;
};

/* Also installs the handler. -EOPNOTSUPP unless the device has a descriptor, or mmap()'s error. */
int mapping_open(struct mapping *mapping, struct device *device);
void mapping_close(struct mapping *mapping);
/* After a failure the caller reads the device. */
bool mapping_copy(const struct mapping *mapping, void *buffer, size_t length, uint64_t offset);
void mapping_prefetch(const struct mapping *mapping, size_t length, uint64_t offset);

#endif
