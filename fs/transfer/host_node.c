#include "fs/transfer/host_node.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/sysmacros.h>
#include <sys/xattr.h>
#include <unistd.h>

static const char changed[] = "changed while it was being read; stop its writer and run again";

int host_problem(struct host_reader *reader, const char *cause)
{
    reader->totals.problems++;
    reader->options->problem(reader->options->context, (const char *)reader->path.data, cause);
    return 0;
}

int host_unreadable(struct host_reader *reader, int number)
{
    if (number == ENOENT)
        return host_problem(reader, changed);
    char cause[160];
    snprintf(cause, sizeof cause, "cannot be read: %s; make it readable or move it out of the tree",
             error_text(-number));
    return host_problem(reader, cause);
}

int host_open(int directory, const char *name, int flags)
{
    /* O_NONBLOCK: a file that has just become a FIFO must not hang the walk. */
    flags |= O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK;
    const int fd = openat(directory, name, flags | O_NOATIME);
    return fd < 0 && errno == EPERM ? openat(directory, name, flags) : fd;
}

static void show_progress(const struct host_reader *reader)
{
    if (reader->options->progress != NULL)
        reader->options->progress(reader->options->context, &reader->totals);
}

static struct volume_attr attr_of(const struct stat *status)
{
    return (struct volume_attr){
        .ino = status->st_ino,
        .size = (uint64_t)status->st_size,
        .links = status->st_nlink,
        .mode = status->st_mode,
        .uid = status->st_uid,
        .gid = status->st_gid,
        .device_major = major(status->st_rdev),
        .device_minor = minor(status->st_rdev),
        .atime = {status->st_atim.tv_sec, (uint32_t)status->st_atim.tv_nsec},
        .mtime = {status->st_mtim.tv_sec, (uint32_t)status->st_mtim.tv_nsec},
        .ctime = {status->st_ctim.tv_sec, (uint32_t)status->st_ctim.tv_nsec},
    };
}

int host_begin(struct host_reader *reader, const char *name, const struct stat *status,
               struct slice target)
{
    const struct sink_node node = {.name = slice_of_string(name),
                                   .target = target,
                                   .filesystem = status->st_dev,
                                   .attr = attr_of(status)};
    reader->totals.names++;
    show_progress(reader);
    return reader->sink->ops->begin(reader->sink, &node);
}

static int send_xattr(struct host_reader *reader, const char *name, size_t length)
{
    const int error = reader->sink->ops->xattr(reader->sink, slice_of_string(name),
                                               slice_of(reader->buffer, length));
    if (error != -EOPNOTSUPP)
        return error;
    char cause[XATTR_NAME_MAX + 80];
    snprintf(cause, sizeof cause, "has the attribute %.255s, which phfs cannot store; remove it",
             name);
    return host_problem(reader, cause);
}

/* The xattr calls refuse an O_PATH descriptor, but take its name in /proc. */
static int send_xattrs(struct host_reader *reader, int fd, bool by_path)
{
    char path[32] = "";
    if (by_path)
        snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    char *const names = reader->xattr_names;
    const ssize_t total =
        by_path ? listxattr(path, names, XATTR_LIST_MAX) : flistxattr(fd, names, XATTR_LIST_MAX);
    if (total < 0 && errno == ENOENT && by_path)
        return host_problem(reader, "its extended attributes cannot be read; mount /proc");
    if (total < 0)
        return errno == EOPNOTSUPP ? 0 : host_unreadable(reader, errno);
    int error = 0;
    for (const char *name = names; error == 0 && name < names + total; name += strlen(name) + 1) {
        const ssize_t length = by_path ? getxattr(path, name, reader->buffer, XATTR_SIZE_MAX)
                                       : fgetxattr(fd, name, reader->buffer, XATTR_SIZE_MAX);
        if (length < 0)
            return host_unreadable(reader, errno);
        error = send_xattr(reader, name, (size_t)length);
    }
    return error;
}

static bool same_time(struct timespec a, struct timespec b)
{
    return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

static bool unchanged(int fd, const struct stat *before)
{
    struct stat after;
    return fstat(fd, &after) == 0 && after.st_dev == before->st_dev &&
           after.st_ino == before->st_ino && after.st_size == before->st_size &&
           same_time(after.st_mtim, before->st_mtim) && same_time(after.st_ctim, before->st_ctim);
}

int host_end(struct host_reader *reader, int fd, const struct stat *status)
{
    const bool opened = S_ISREG(status->st_mode) || S_ISDIR(status->st_mode);
    const int error = send_xattrs(reader, fd, !opened);
    if (error < 0)
        return error;
    /* Traffic through a FIFO or a terminal moves its times, and changes nothing that is copied. */
    if (opened && !unchanged(fd, status))
        host_problem(reader, changed);
    const struct volume_attr attr = attr_of(status);
    return reader->sink->ops->end(reader->sink, &attr);
}

/* Narrows [*start, *end) to its first run of data. Where holes cannot be found, all is data. */
static void find_data(int fd, off_t *start, off_t *end)
{
    const off_t data = lseek(fd, *start, SEEK_DATA);
    if (data < 0) {
        if (errno == ENXIO)
            *start = *end;
        return;
    }
    *start = data < *end ? data : *end;
    const off_t hole = lseek(fd, data, SEEK_HOLE);
    if (hole > data && hole < *end)
        *end = hole;
}

static int send_data(struct host_reader *reader, int fd, const struct stat *status)
{
    /* A file within one block has no hole worth two system calls. */
    off_t run_end = status->st_size <= 4096 && status->st_blocks > 0 ? status->st_size : 0;
    for (off_t offset = 0; offset < status->st_size;) {
        if (offset == run_end) {
            run_end = status->st_size;
            find_data(fd, &offset, &run_end);
            continue;
        }
        /* Pieces end on multiples of the buffer's size, so that none straddles two segments. */
        const uint64_t room = sizeof reader->buffer - (uint64_t)offset % sizeof reader->buffer;
        const size_t wanted = (size_t)min_u64(room, (uint64_t)(run_end - offset));
        const ssize_t got = TEMP_FAILURE_RETRY(pread(fd, reader->buffer, wanted, offset));
        if (got < 0)
            return host_unreadable(reader, errno);
        if (got == 0) /* host_end() reports a file that has shrunk */
            return unchanged(fd, status) ? host_problem(reader, changed) : 0;
        const int error = reader->sink->ops->data(reader->sink, (uint64_t)offset,
                                                  slice_of(reader->buffer, (size_t)got));
        if (error < 0)
            return error;
        offset += got;
        reader->totals.bytes += (uint64_t)got;
        show_progress(reader);
    }
    return 0;
}

static int send_opened(struct host_reader *reader, int fd, const char *name,
                       const struct stat *status)
{
    struct slice target = slice_empty();
    if (S_ISLNK(status->st_mode)) {
        const ssize_t length = readlinkat(fd, "", (char *)reader->buffer, sizeof reader->buffer);
        if (length < 0)
            return host_unreadable(reader, errno);
        target = slice_of(reader->buffer, (size_t)length);
    }
    int error = host_begin(reader, name, status, target);
    if (error == SINK_LINKED)
        return 0;
    if (error == 0 && S_ISREG(status->st_mode))
        error = send_data(reader, fd, status);
    return error < 0 ? error : host_end(reader, fd, status);
}

int host_send_leaf(struct host_reader *reader, int directory, const char *name,
                   const struct stat *status)
{
    /* Really opening a device or a FIFO could have effects. */
    const int fd = S_ISREG(status->st_mode)
                       ? host_open(directory, name, O_NOFOLLOW)
                       : openat(directory, name, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    if (fd < 0)
        return host_unreadable(reader, errno);
    const int error = send_opened(reader, fd, name, status);
    close(fd);
    return error;
}
