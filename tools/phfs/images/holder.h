/*
 * The holder is the process that has an image open. A plain umount returns before the daemon has
 * closed the image, and closing can take long. So once its mount has ended, the daemon changes its
 * process name, which any user can read. Tools wait for as long as they see that name.
 */
#ifndef TOOLS_PHFS_IMAGES_HOLDER_H
#define TOOLS_PHFS_IMAGES_HOLDER_H

#include <stdbool.h>
#include <stdint.h>

/* The daemon calls this from its main thread. */
void holder_announce_closing(void);
bool holder_is_closing(int32_t pid);

struct holder_name {
    char text[32];
};

/* Empty if the process is gone or hidden. */
struct holder_name holder_name_of(int32_t pid);

/* Starts zeroed. */
struct holder_wait {
    uint64_t deadline;
};

/*
 * Sleeps a moment and returns true, so that the caller tries again. Returns false if the holder has
 * had time to start closing and has not started. `pid` is 0 if it is unknown.
 */
bool holder_wait(struct holder_wait *wait, int32_t pid);

#endif
