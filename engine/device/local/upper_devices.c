#include "engine/device/local/upper_devices.h"

#include <dirent.h>
#include <errno.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "engine/base/bytes.h"
#include "engine/device/local/find.h"

/* Whether a loop device whose file is called `path` could be over this level. */
static bool could_be_named(const struct level *level, const char *path)
{
    struct stat status;
    char own[PATH_MAX];
    return fstat(level->fd, &status) < 0 || status.st_nlink != 1 || !path_of(level->fd, own) ||
           strcmp(basename(own), basename(path)) == 0 || strstr(path, " (deleted)") != NULL;
}

/* `upper` shows `length` bytes of `level` from `offset`. False if the level's range has none. */
static bool narrow(struct level *upper, const struct level *level, uint64_t offset, uint64_t length)
{
    upper->start = level->start - min_u64(level->start, offset);
    upper->end = min_u64(level->end - min_u64(level->end, offset), length);
    upper->vague = level->vague;
    return upper->start < upper->end;
}

static int try_loop(const struct level *level, const char *name,
                    const struct upper_device_visitor *visitor)
{
    char path[PATH_MAX];
    struct stat node;
    snprintf(path, sizeof path, "/dev/%s", name);
    if (strncmp(name, "loop", strlen("loop")) != 0 || stat(path, &node) < 0 ||
        !sysfs_text(node.st_rdev, "loop/backing_file", path))
        return 0;
    struct level loop = {.fd = find_device(node.st_rdev), .device = node.st_rdev};
    if (loop.fd < 0)
        return 0;
    struct loop_info64 info;
    const bool over = (could_be_named(level, path) ||
                       (visitor->is_of_interest != NULL && visitor->is_of_interest(loop.fd))) &&
                      level_ask_loop(&loop, &info) && info.lo_device == level->device &&
                      info.lo_inode == level->inode &&
                      narrow(&loop, level, info.lo_offset, info.lo_sizelimit);
    const int error = over ? visitor->visit(visitor->context, &loop) : 0;
    (void)close(loop.fd);
    return error;
}

static int try_partition(const struct level *level, const char *name,
                         const struct upper_device_visitor *visitor)
{
    char path[PATH_MAX];
    uint64_t offset = 0;
    uint64_t length = 0;
    snprintf(path, sizeof path, "%s/dev", name);
    struct level partition = {.device = sysfs_device(level->device, path)};
    if (!sysfs_partition(partition.device, &offset, &length) ||
        !narrow(&partition, level, offset, length))
        return 0;
    partition.fd = find_device(partition.device);
    if (partition.fd < 0)
        return 0;
    const int error = visitor->visit(visitor->context, &partition);
    (void)close(partition.fd);
    return error;
}

static int try_each(const char *directory, const struct level *level,
                    int (*attempt)(const struct level *level, const char *name,
                                   const struct upper_device_visitor *visitor),
                    const struct upper_device_visitor *visitor)
{
    DIR *entries = opendir(directory);
    if (entries == NULL)
        return 0;
    int error = 0;
    for (const struct dirent *entry; error == 0 && (entry = readdir(entries)) != NULL;)
        if (entry->d_name[0] != '.' && entry->d_type != DT_REG)
            error = attempt(level, entry->d_name, visitor);
    closedir(entries);
    return error;
}

int upper_devices_each(const struct level *level, const struct upper_device_visitor *visitor)
{
    const int error = try_each("/sys/block", level, try_loop, visitor);
    if (error < 0 || level->inode != 0)
        return error;
    char disk[PATH_MAX];
    sysfs_path(level->device, "", disk);
    return try_each(disk, level, try_partition, visitor);
}

static int stop(void *context, const struct level *upper)
{
    (void)context;
    (void)upper;
    return -EEXIST;
}

bool upper_devices_any(const struct level *level)
{
    return upper_devices_each(level, &(struct upper_device_visitor){.visit = stop}) != 0;
}
