#include "fs/transfer/host/host_cursor.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "engine/base/assertion.h"

enum {
    DIRECTORY_FLAGS = O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC
};

struct host_name host_name_of(struct slice name)
{
    ASSERT(name.length <= VOLUME_NAME_MAX);
    struct host_name out;
    out.text[slice_copy(out.text, name).length] = 0;
    return out;
}

static int enter(struct host_cursor *cursor, int parent, struct host_name name)
{
    struct stat status;
    const int error = array_reserve(&cursor->levels, &cursor->capacity, cursor->depth + 1,
                                    sizeof *cursor->levels);
    if (error < 0)
        return error;
    if (cursor->depth > 0) {
        cursor->path.length = host_cursor_level(cursor)->path_end;
        path_append(&cursor->path, slice_of_string(name.text));
    } else {
        cursor->path.length = 0;
    }
    if (cursor->path.failed)
        return -ENOMEM;
    if (fstatat(parent, name.text, &status, AT_SYMLINK_NOFOLLOW) != 0)
        return -errno;
    if (!S_ISDIR(status.st_mode))
        return -ENOTDIR;
    const mode_t mode = status.st_mode & ALLPERMS;
    const bool unlocked = (mode & S_IRWXU) != S_IRWXU &&
                          fchmodat(parent, name.text, mode | S_IRWXU, AT_SYMLINK_NOFOLLOW) == 0;
    const int fd = openat(parent, name.text, DIRECTORY_FLAGS);
    if (fd < 0)
        return -errno;
    if (cursor->depth > 0)
        close(cursor->fd);
    cursor->fd = fd;
    cursor->levels[cursor->depth++] =
        (struct host_level){.path_end = cursor->path.length,
                            .filesystem = status.st_dev,
                            .ino = status.st_ino,
                            .mode = mode,
                            .times = {status.st_atim, status.st_mtim},
                            .set_mode = unlocked,
                            .has_default_acl = fgetxattr(fd, VOLUME_DEFAULT_ACL, NULL, 0) > 0};
    return 0;
}

/* If a directory was moved meanwhile, ".." is not the way we came, and may be outside. */
static int open_parent(const struct host_cursor *cursor)
{
    const struct host_level *parent = host_cursor_level(cursor) - 1;
    const int fd = openat(cursor->fd, "..", DIRECTORY_FLAGS);
    struct stat status;
    if (fd < 0)
        return -errno;
    if (fstat(fd, &status) == 0 && status.st_dev == parent->filesystem &&
        status.st_ino == parent->ino)
        return fd;
    close(fd);
    return -ESTALE;
}

/* Someone else's directory keeps the times that it gets. */
static int climb(struct host_cursor *cursor)
{
    const struct host_level *level = host_cursor_level(cursor);
    const int parent = cursor->depth > 1 ? open_parent(cursor) : 0;
    int error = parent < 0 ? parent : 0;
    if ((level->set_times && futimens(cursor->fd, level->times) != 0 && errno != EPERM) ||
        (level->set_mode && fchmod(cursor->fd, level->mode) != 0))
        error = first_error(error, -errno);
    close(cursor->fd);
    cursor->fd = parent;
    cursor->depth = parent < 0 ? 0 : cursor->depth - 1;
    return error;
}

static int climb_to(struct host_cursor *cursor, size_t depth)
{
    int error = 0;
    while (cursor->depth > depth)
        error = first_error(error, climb(cursor));
    return error;
}

static int descend(struct host_cursor *cursor, struct host_name name, bool create)
{
    const int error = enter(cursor, cursor->fd, name);
    if (error != -ENOENT || !create)
        return error;
    host_cursor_level(cursor)->set_times = true;
    if (mkdirat(cursor->fd, name.text, ACCESSPERMS) != 0)
        return -errno;
    return enter(cursor, cursor->fd, name);
}

static bool leads_to(const struct host_cursor *cursor, size_t level, struct slice path)
{
    const size_t end = cursor->levels[level].path_end;
    return (end == path.length || (end < path.length && path.data[end] == '/')) &&
           memcmp(cursor->path.data, path.data, end) == 0;
}

/* The levels that are on the way to the path. Most moves are short, so it starts at the last. */
static size_t shared_depth(const struct host_cursor *cursor, struct slice path)
{
    size_t depth = cursor->depth;
    while (depth > 1 && !leads_to(cursor, depth - 1, path))
        depth--;
    return depth;
}

int host_cursor_go(struct host_cursor *cursor, struct slice path, bool create)
{
    int error = cursor->depth > 0 ? 0 : enter(cursor, cursor->root_fd, (struct host_name){"."});
    if (error == 0)
        error = climb_to(cursor, shared_depth(cursor, path));
    if (error == 0 && cursor->depth > 1) {
        const size_t done = (size_t)min_u64(host_cursor_level(cursor)->path_end + 1, path.length);
        path = slice_of(path.data + done, path.length - done);
    }
    while (error == 0 && path.length > 0) {
        const struct slice name = path_take_name(&path);
        error = path_name_is_valid(name) ? descend(cursor, host_name_of(name), create) : -EINVAL;
    }
    return error;
}

int host_cursor_leave(struct host_cursor *cursor)
{
    const int error = climb_to(cursor, 0);
    free(cursor->levels);
    writer_release(&cursor->path);
    *cursor = (struct host_cursor){.root_fd = cursor->root_fd};
    return error;
}
