/*
 * The same bytes can be reached through several files and devices. Each is a *level*, and the stack
 * lists the levels from an open file or block device down: the device's node in /dev, a partition's
 * disk, a loop device's file, the parts of a mapped device, an overlay's real file.
 */
#ifndef ENGINE_DEVICE_LOCAL_STACK_H
#define ENGINE_DEVICE_LOCAL_STACK_H

#include <linux/loop.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define STACK_END (UINT64_C(1) << 62) /* past every offset */

/* Where the image lies in one file or block device. */
struct level {
    int fd;          /* -1 if it cannot be opened */
    uint64_t device; /* the block device, or the one that holds the file */
    uint64_t inode;  /* 0 for a block device */
    uint64_t start;
    uint64_t end;
    bool vague; /* the image is some unknown part of that range */
};

/* Each level comes before those under it. The first has the caller's descriptor. */
struct stack {
    struct level *levels;
    size_t count;
};

/*
 * Adds the levels to a zeroed stack, from `fd` down. Each is shown to `visit` before what lies
 * under it is looked for. An error of `visit` ends the walk. The stack is to be closed either way.
 */
int stack_open(struct stack *stack, int fd, int (*visit)(void *context, const struct level *level),
               void *context);
void stack_close(struct stack *stack);

/* False unless it is an attached loop device. The file's device and inode come as in a level. */
bool level_ask_loop(const struct level *level, struct loop_info64 *loop);

#endif
