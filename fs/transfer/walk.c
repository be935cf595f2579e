/*
 * A directory is read once, to its end: other nodes are sent as they come, and subdirectories are
 * noted for afterwards. So no directory stream stays open while the walk is below it.
 */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/transfer/host_node.h"

enum {
    OPEN_LEVELS = 32, /* levels further up are closed, and found again through ".." */
    WALK_LOST = 1,    /* the way back up is gone; that has been reported */
};

struct level {
    int fd; /* -1 while closed */
    struct stat status;
    size_t path_length;
    struct writer subdirectories; /* names, each with its NUL */
    size_t next;                  /* the offset of the first that has not been visited */
};

struct walk {
    struct level *levels;
    size_t depth;
    size_t capacity;
    struct host_reader reader;
};

/* Makes the path its first `length` bytes, followed by `name` unless that is empty. */
static int set_path(struct walk *walk, size_t length, const char *name)
{
    struct writer *path = &walk->reader.path;
    path->length = length;
    if (length > 0 && name[0] != '\0' && path->data[length - 1] != '/')
        writer_u8(path, '/');
    writer_bytes(path, slice_of(name, strlen(name) + 1));
    if (path->failed)
        return -ENOMEM;
    path->length--;
    return 0;
}

static int visit_entry(struct walk *walk, struct level *level, const char *name)
{
    const struct walk_options *options = walk->reader.options;
    const int error = set_path(walk, level->path_length, name);
    if (error < 0)
        return error;
    struct stat status;
    if (fstatat(level->fd, name, &status, AT_SYMLINK_NOFOLLOW) != 0)
        return host_unreadable(&walk->reader, errno);
    if (options->skip_ino != 0 && status.st_ino == options->skip_ino &&
        status.st_dev == options->skip_filesystem)
        return 0;
    if (!S_ISDIR(status.st_mode))
        return host_send_leaf(&walk->reader, level->fd, name, &status);
    writer_bytes(&level->subdirectories, slice_of(name, strlen(name) + 1));
    return level->subdirectories.failed ? -ENOMEM : 0;
}

static int read_level(struct walk *walk, struct level *level)
{
    const int copy = fcntl(level->fd, F_DUPFD_CLOEXEC, 0);
    DIR *stream = copy >= 0 ? fdopendir(copy) : NULL;
    if (stream == NULL) {
        const int number = errno;
        if (copy >= 0)
            close(copy);
        return host_unreadable(&walk->reader, number);
    }
    int error = 0;
    int number = 0;
    while (error == 0) {
        errno = 0;
        const struct dirent *entry = readdir(stream);
        if (entry == NULL) {
            number = errno;
            break;
        }
        if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
            error = visit_entry(walk, level, entry->d_name);
    }
    closedir(stream);
    if (error == 0)
        error = set_path(walk, level->path_length, "");
    return error == 0 && number != 0 ? host_unreadable(&walk->reader, number) : error;
}

static void close_level(struct level *level)
{
    if (level->fd >= 0)
        close(level->fd);
    level->fd = -1;
}

static void pop_level(struct walk *walk)
{
    struct level *level = &walk->levels[--walk->depth];
    close_level(level);
    writer_release(&level->subdirectories);
}

/* Opens `name` in the innermost directory, or as the root if there is none yet. */
static int descend(struct walk *walk, const char *name)
{
    const bool root = walk->depth == 0;
    int error =
        array_reserve(&walk->levels, &walk->capacity, walk->depth + 1, sizeof(struct level));
    if (error == 0)
        error = set_path(walk, root ? 0 : walk->levels[walk->depth - 1].path_length, name);
    if (error < 0)
        return error;
    struct level *level = &walk->levels[walk->depth++];
    *level = (struct level){.path_length = walk->reader.path.length};
    level->fd = root ? host_open(AT_FDCWD, name, O_DIRECTORY)
                     : host_open(level[-1].fd, name, O_DIRECTORY | O_NOFOLLOW);
    if (level->fd < 0 || fstat(level->fd, &level->status) != 0) {
        host_unreadable(&walk->reader, errno);
        pop_level(walk);
        return 0;
    }
    if (walk->depth > OPEN_LEVELS)
        close_level(level - OPEN_LEVELS);
    error = host_begin(&walk->reader, root ? "" : name, &level->status, slice_empty());
    return error < 0 ? error : read_level(walk, level);
}

static bool reopen_parent(struct level *parent, int child)
{
    struct stat status;
    parent->fd = host_open(child, "..", O_DIRECTORY);
    return parent->fd >= 0 && fstat(parent->fd, &status) == 0 &&
           status.st_dev == parent->status.st_dev && status.st_ino == parent->status.st_ino;
}

static int ascend(struct walk *walk)
{
    struct level *level = &walk->levels[walk->depth - 1];
    int error = set_path(walk, level->path_length, "");
    if (error == 0)
        error = host_end(&walk->reader, level->fd, &level->status);
    if (error == 0 && walk->depth > 1 && level[-1].fd < 0 && !reopen_parent(level - 1, level->fd)) {
        host_problem(&walk->reader, "was moved while it was being read; run again");
        error = WALK_LOST;
    }
    pop_level(walk);
    return error;
}

static int step(struct walk *walk)
{
    struct level *level = &walk->levels[walk->depth - 1];
    if (level->next == level->subdirectories.length)
        return ascend(walk);
    const char *name = (const char *)level->subdirectories.data + level->next;
    level->next += strlen(name) + 1;
    return descend(walk, name);
}

int walk_directory(const char *root, const struct walk_options *options, struct sink *sink,
                   struct walk_totals *totals)
{
    struct walk *walk = calloc(1, sizeof *walk);
    if (walk == NULL)
        return -ENOMEM;
    walk->reader.options = options;
    walk->reader.sink = sink;
    int error = descend(walk, root);
    while (error == 0 && walk->depth > 0)
        error = step(walk);

    *totals = walk->reader.totals;
    while (walk->depth > 0)
        pop_level(walk);
    writer_release(&walk->reader.path);
    free(walk->levels);
    free(walk);
    return error < 0 ? error : 0;
}
