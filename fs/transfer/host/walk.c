/*
 * A directory's other nodes are sent as they come, and its subdirectories are noted for afterwards.
 * So its stream stays open while the walk is below it only if it has very many of them.
 */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/transfer/host/file_readers.h"

enum {
    OPEN_LEVELS = 32,      /* levels further up are closed, and found again through ".." */
    NOTED_BYTES = 1 << 16, /* of subdirectories' names, after which those are visited first */
    WALK_LOST = 1,         /* the way back up is gone; that has been reported */
};

struct walk_level {
    int fd;      /* -1 while closed */
    DIR *stream; /* NULL once it has been read to the end */
    struct stat status;
    size_t path_length;
    struct writer subdirectories; /* names, each with its NUL */
    size_t next;                  /* the offset of the first that has not been visited */
};

struct host_walk {
    struct walk_level *levels;
    size_t depth;
    size_t capacity;
    struct file_readers *readers;
    struct transfer_filter filter;
    struct host_reader reader;
};

/* Gives 1 if the filter takes this name of the current directory, 0 if not, or an error. */
static int is_taken(struct host_walk *walk, const char *name)
{
    struct host_reader *reader = &walk->reader;
    const size_t length = reader->path.length;
    if (walk->filter.takes == NULL)
        return true;
    const int error = host_set_path(reader, length, slice_of_string(name));
    const bool taken = error == 0 && filter_takes(&walk->filter, writer_slice(&reader->path));
    return host_set_path(reader, length, slice_empty()) < 0 ? -ENOMEM : taken;
}

static int visit_entry(struct host_walk *walk, struct walk_level *level, const struct dirent *entry)
{
    const char *name = entry->d_name;
    const int taken = is_taken(walk, name);
    if (taken <= 0)
        return taken;
    struct stat status = {.st_mode = DTTOIF(entry->d_type)};
    if (entry->d_type == DT_UNKNOWN && fstatat(level->fd, name, &status, AT_SYMLINK_NOFOLLOW) != 0)
        status.st_mode = S_IFSOCK; /* opening it fails too, and tells why */
    if (!S_ISDIR(status.st_mode))
        return file_readers_add(walk->readers, level->fd, name, status.st_mode);
    if (strcmp(name, ".") != 0 && strcmp(name, "..") != 0)
        writer_bytes(&level->subdirectories, slice_of(name, strlen(name) + 1));
    return level->subdirectories.failed ? -ENOMEM : 0;
}

static int read_level(struct host_walk *walk, struct walk_level *level)
{
    int error = host_set_path(&walk->reader, level->path_length, slice_empty());
    level->subdirectories.length = level->next = 0;
    while (error == 0 && level->stream != NULL && level->subdirectories.length < NOTED_BYTES) {
        errno = 0;
        const struct dirent *entry = readdir(level->stream);
        if (entry != NULL) {
            error = visit_entry(walk, level, entry);
            continue;
        }
        if (errno != 0)
            host_unreadable(&walk->reader, errno);
        else if (!host_is_unchanged(level->fd, &level->status))
            host_changed(&walk->reader);
        closedir(level->stream);
        level->stream = NULL;
    }
    return error < 0 ? error : file_readers_flush(walk->readers, level->fd);
}

static void close_level(struct walk_level *level)
{
    if (level->fd >= 0)
        close(level->fd);
    level->fd = -1;
}

static void pop_level(struct host_walk *walk)
{
    struct walk_level *level = &walk->levels[--walk->depth];
    close_level(level);
    if (level->stream != NULL)
        closedir(level->stream);
    writer_release(&level->subdirectories);
}

static bool open_level(struct walk_level *level, int parent, const char *name)
{
    level->fd = host_open(parent, name, O_DIRECTORY | O_NOFOLLOW);
    const int copy = level->fd >= 0 && fstat(level->fd, &level->status) == 0
                         ? fcntl(level->fd, F_DUPFD_CLOEXEC, 0)
                         : -1;
    level->stream = copy >= 0 ? fdopendir(copy) : NULL;
    if (level->stream == NULL && copy >= 0)
        close(copy);
    return level->stream != NULL;
}

/* Opens `name` in the innermost directory, or the root itself if there is none yet. */
static int descend(struct host_walk *walk, int parent, const char *name)
{
    int error =
        array_reserve(&walk->levels, &walk->capacity, walk->depth + 1, sizeof(struct walk_level));
    if (error == 0)
        error = walk->depth == 0
                    ? host_set_path(&walk->reader, 0, slice_empty())
                    : host_set_path(&walk->reader, walk->levels[walk->depth - 1].path_length,
                                    slice_of_string(name));
    if (error < 0)
        return error;
    struct walk_level *level = &walk->levels[walk->depth++];
    *level = (struct walk_level){.path_length = walk->reader.path.length};
    if (!open_level(level, parent, name)) {
        host_unreadable(&walk->reader, errno);
        pop_level(walk);
        return 0;
    }
    if (walk->depth > OPEN_LEVELS)
        close_level(level - OPEN_LEVELS);
    return only_error(host_send(&walk->reader, level->fd, &level->status));
}

static bool reopen_parent(struct walk_level *parent, int child)
{
    struct stat status;
    parent->fd = host_open(child, "..", O_DIRECTORY);
    return parent->fd >= 0 && fstat(parent->fd, &status) == 0 &&
           status.st_dev == parent->status.st_dev && status.st_ino == parent->status.st_ino;
}

static int ascend(struct host_walk *walk)
{
    struct walk_level *level = &walk->levels[walk->depth - 1];
    int error = host_set_path(&walk->reader, level->path_length, slice_empty());
    if (error == 0 && walk->depth > 1 && level[-1].fd < 0 && !reopen_parent(level - 1, level->fd)) {
        host_problem(&walk->reader, "was moved while it was being read; run again");
        error = WALK_LOST;
    }
    pop_level(walk);
    return error;
}

static int step(struct host_walk *walk)
{
    struct walk_level *level = &walk->levels[walk->depth - 1];
    if (level->next == level->subdirectories.length)
        return level->stream != NULL ? read_level(walk, level) : ascend(walk);
    const char *name = (const char *)level->subdirectories.data + level->next;
    level->next += strlen(name) + 1;
    return descend(walk, level->fd, name);
}

int walk_directory(const char *root, const struct walk_options *options,
                   const struct transfer_listener *listener, struct sink *sink)
{
    struct host_walk *walk = calloc(1, sizeof *walk);
    if (walk == NULL)
        return -ENOMEM;
    walk->filter = options->filter;
    walk->reader.listener = listener;
    walk->reader.sink = sink;
    const int top = open(root, O_PATH | O_DIRECTORY | O_CLOEXEC);
    int error = top >= 0 ? file_readers_create(options, &walk->reader, &walk->readers) : -errno;
    if (error == 0)
        error = descend(walk, top, ".");
    while (error == 0 && walk->depth > 0)
        error = step(walk);
    if (error == 0)
        error = file_readers_finish(walk->readers, top);

    file_readers_destroy(walk->readers);
    while (walk->depth > 0)
        pop_level(walk);
    if (top >= 0)
        close(top);
    writer_release(&walk->reader.path);
    free(walk->levels);
    free(walk);
    return error < 0 ? error : 0;
}
