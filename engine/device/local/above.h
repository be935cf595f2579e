/* The loop devices and partitions that lie directly over a level. */
#ifndef ENGINE_DEVICE_LOCAL_ABOVE_H
#define ENGINE_DEVICE_LOCAL_ABOVE_H

#include "engine/device/local/stack.h"

struct above_visitor {
    /*
     * Asking a loop device for its file hangs if that file's server does. So one whose file has
     * another name than the level is asked only if this says so. It may be NULL.
     */
    bool (*is_of_interest)(int fd);
    /* `above` has the part of the range that the device shows. An error ends the search. */
    int (*visit)(void *context, const struct level *above);
    void *context;
};

/* Visits those that show a part of the level's range, and can be opened. */
int above_each(const struct level *level, const struct above_visitor *visitor);
/* Whether there is any, of those that need no `is_of_interest`. */
bool above_any(const struct level *level);

#endif
