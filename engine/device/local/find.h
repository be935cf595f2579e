/* Finds files and block devices through /sys and /proc, given what the kernel calls them. */
#ifndef ENGINE_DEVICE_LOCAL_FIND_H
#define ENGINE_DEVICE_LOCAL_FIND_H

#include <limits.h>
#include <stdbool.h>
#include <stdint.h>

/* `name` is relative to the block device's directory in sysfs. */
void sysfs_path(uint64_t device, const char *name, char path[PATH_MAX]);
/* Reads that file, without its last newline. `text` is empty if there is no such file. */
bool sysfs_text(uint64_t device, const char *name, char text[PATH_MAX]);
/* The device whose number is in that file, or 0. */
uint64_t sysfs_device(uint64_t device, const char *name);
/* Where it lies on its disk, in bytes; false if it is no partition. */
bool sysfs_partition(uint64_t device, uint64_t *offset, uint64_t *length);

bool path_of(int fd, char path[PATH_MAX]);

/* These return a descriptor for reading, or -1. */
int find_device(uint64_t device);
/* At `path` if the file is still there, and else through any process that has it open. */
int find_file(const char *path, uint64_t device, uint64_t inode);
/* The file in an upper or lower directory that a file of overlayfs stands for. */
int find_under_overlay(int fd);

#endif
