/*
 * Finds the loop devices and partitions that lie directly on a level (see stack.h).
 */
#ifndef ENGINE_DEVICE_LOCAL_UPPER_DEVICES_H
#define ENGINE_DEVICE_LOCAL_UPPER_DEVICES_H

#include "engine/device/local/stack.h"

struct upper_device_visitor {
    /*
     * Asking a loop device for its file hangs if that file's server hangs. So a loop device whose
     * file has another name than the level is asked only if this returns true. It may be NULL.
     */
    bool (*is_of_interest)(int fd);
    /* `upper` has the part of the range that the device shows. An error ends the search. */
    int (*visit)(void *context, const struct level *upper);
    void *context;
};

/* Visits those that show a part of the level's range, and can be opened. */
int upper_devices_each(const struct level *level, const struct upper_device_visitor *visitor);
/* Whether upper_devices_each() would visit any device, if `is_of_interest` were NULL. */
bool upper_devices_any(const struct level *level);

#endif
