/* Allows one writer or many readers of an image, through any path or device on this host. */
#ifndef ENGINE_DEVICE_LOCAL_LOCK_H
#define ENGINE_DEVICE_LOCAL_LOCK_H

#include "engine/device/device.h"
#include "engine/device/local/stack.h"

/*
 * Locks what `fd` leads to, and sees to it that reads through `fd` find what the last holder wrote.
 * The lock lasts until unlock_image(), or until both `fd` and `stack` are closed. Reports a failure
 * in one line.
 */
int lock_image(int fd, const struct device_options *options, struct stack *stack);
/* Drops the locks. Closing does not, while the child of a fork() has copies of the descriptors. */
void unlock_image(const struct stack *stack);

#endif
