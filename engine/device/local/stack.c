#include "engine/device/local/stack.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/major.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "engine/base/bytes.h"
#include "engine/device/local/find.h"

enum {
    LEVELS_MAX = 1024,
};

struct stack_walk {
    struct stack *stack;
    int (*visit)(void *context, const struct level *level);
    void *context;
};

static int descend(const struct stack_walk *walk, struct level level);

/* The same bytes in what lies under `level`, which shows `length` bytes of that from `offset`. */
static struct level shifted(struct level level, uint64_t offset, uint64_t length)
{
    offset = min_u64(offset, STACK_END);
    level.start = min_u64(offset + level.start, STACK_END);
    level.end = min_u64(offset + min_u64(level.end, length), STACK_END);
    return level;
}

static int descend_to_device(const struct stack_walk *walk, struct level level, uint64_t device)
{
    level.device = device;
    level.inode = 0;
    level.fd = find_device(device);
    return descend(walk, level);
}

/* `name` is a file of sysfs that holds "MAJOR:MINOR". */
static int descend_to_named(const struct stack_walk *walk, struct level level, const char *name)
{
    const uint64_t device = sysfs_device(level.device, name);
    return device != 0 ? descend_to_device(walk, level, device) : 0;
}

bool level_ask_loop(const struct level *level, struct loop_info64 *loop)
{
    *loop = (struct loop_info64){0};
    if (major(level->device) != LOOP_MAJOR || ioctl(level->fd, LOOP_GET_STATUS64, loop) < 0)
        return false;
    if (loop->lo_sizelimit == 0)
        loop->lo_sizelimit = STACK_END;
    if (loop->lo_rdevice != 0) {
        loop->lo_device = loop->lo_rdevice;
        loop->lo_inode = 0;
    }
    return true;
}

static int descend_from_loop(const struct stack_walk *walk, struct level level,
                             const struct loop_info64 *loop)
{
    struct level under = shifted(level, loop->lo_offset, loop->lo_sizelimit);
    if (loop->lo_inode == 0)
        return descend_to_device(walk, under, loop->lo_device);
    char path[PATH_MAX];
    sysfs_text(level.device, "loop/backing_file", path);
    under.device = loop->lo_device;
    under.inode = loop->lo_inode;
    under.fd = find_file(path, under.device, under.inode);
    return descend(walk, under);
}

/* The device mapper and MD name their parts, but not which bytes of them they use. */
static int descend_to_parts(const struct stack_walk *walk, struct level level)
{
    char path[PATH_MAX];
    sysfs_path(level.device, "slaves", path);
    DIR *parts = opendir(path);
    if (parts == NULL)
        return 0;
    const struct level somewhere = {.device = level.device, .end = STACK_END, .vague = true};
    int error = 0;
    for (const struct dirent *part; error == 0 && (part = readdir(parts)) != NULL;) {
        snprintf(path, sizeof path, "slaves/%s/dev", part->d_name);
        if (part->d_name[0] != '.')
            error = descend_to_named(walk, somewhere, path);
    }
    closedir(parts);
    return error;
}

static int descend_from_device(const struct stack_walk *walk, struct level level)
{
    uint64_t offset = 0;
    uint64_t length = 0;
    if (sysfs_partition(level.device, &offset, &length))
        return descend_to_named(walk, shifted(level, offset, length), "../dev");
    struct loop_info64 loop;
    const int error = level_ask_loop(&level, &loop) ? descend_from_loop(walk, level, &loop) : 0;
    return error < 0 ? error : descend_to_parts(walk, level);
}

static int identify(struct level *level)
{
    struct stat status;
    if (fstat(level->fd, &status) < 0)
        return -errno;
    level->device = S_ISBLK(status.st_mode) ? status.st_rdev : status.st_dev;
    level->inode = S_ISBLK(status.st_mode) ? 0 : status.st_ino;
    return 0;
}

static bool is_same_node(int one, int other)
{
    struct stat first;
    struct stat second;
    return fstat(one, &first) == 0 && fstat(other, &second) == 0 && first.st_dev == second.st_dev &&
           first.st_ino == second.st_ino;
}

/* Takes over the level's descriptor, unless it is the first. */
static int push(const struct stack_walk *walk, struct level level)
{
    struct stack *stack = walk->stack;
    struct level *levels = stack->count < LEVELS_MAX
                               ? realloc(stack->levels, (stack->count + 1) * sizeof *levels)
                               : NULL;
    if (levels == NULL) {
        if (stack->count > 0 && level.fd >= 0)
            (void)close(level.fd);
        return stack->count < LEVELS_MAX ? -ENOMEM : -ELOOP;
    }
    stack->levels = levels;
    levels[stack->count++] = level;
    return walk->visit(walk->context, &level);
}

/* Locks belong to a node, so all who open a device meet at its node in /dev. */
static int add_usual_node(const struct stack_walk *walk, struct level level)
{
    const int given = level.fd;
    level.fd = find_device(level.device);
    if (level.fd < 0)
        return 0;
    if (!is_same_node(given, level.fd))
        return push(walk, level);
    (void)close(level.fd);
    return 0;
}

static int descend(const struct stack_walk *walk, struct level level)
{
    const bool first = walk->stack->count == 0;
    int error = push(walk, level);
    if (error == 0 && first && level.inode == 0)
        error = add_usual_node(walk, level);
    if (error < 0)
        return error;
    if (level.inode == 0)
        return descend_from_device(walk, level);
    level.fd = level.fd >= 0 ? find_under_overlay(level.fd) : -1;
    if (level.fd < 0)
        return 0;
    (void)identify(&level);
    return descend(walk, level);
}

int stack_open(struct stack *stack, int fd, int (*visit)(void *context, const struct level *level),
               void *context)
{
    struct level top = {.fd = fd, .end = STACK_END};
    const int error = identify(&top);
    return error < 0 ? error : descend(&(struct stack_walk){stack, visit, context}, top);
}

void stack_close(struct stack *stack)
{
    for (size_t i = 1; i < stack->count; i++)
        if (stack->levels[i].fd >= 0)
            (void)close(stack->levels[i].fd);
    free(stack->levels);
    *stack = (struct stack){0};
}
