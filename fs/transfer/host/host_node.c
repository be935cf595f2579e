#include "fs/transfer/host/host_node.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/sysmacros.h>
#include <sys/xattr.h>
#include <unistd.h>

int host_set_path(struct host_reader *reader, size_t length, struct slice name)
{
    struct writer *path = &reader->path;
    path->length = length;
    if (length > 0 && name.length > 0)
        writer_u8(path, '/');
    writer_bytes(path, name);
    writer_u8(path, 0);
    if (path->failed)
        return -ENOMEM;
    path->length--;
    return 0;
}

int host_problem(struct host_reader *reader, const char *cause)
{
    tell_problem(reader->listener, writer_slice(&reader->path), "%s", cause);
    return ENTRY_MISSING;
}

int host_changed(struct host_reader *reader)
{
    return host_problem(reader, "changed while it was being read; stop its writer and run again");
}

int host_unreadable(struct host_reader *reader, int number)
{
    if (number == ENOENT)
        return host_changed(reader);
    tell_problem(reader->listener, writer_slice(&reader->path),
                 "cannot be read: %s; make it readable or move it out of the tree",
                 error_text(-number));
    return ENTRY_MISSING;
}

int host_open(int directory, const char *name, int flags)
{
    /* O_NONBLOCK: a file that has just become a FIFO must not hang the walk. */
    flags |= O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK;
    const int fd = openat(directory, name, flags | O_NOATIME);
    return fd < 0 && errno == EPERM ? openat(directory, name, flags) : fd;
}

int host_open_node(struct host_reader *reader, int directory, const char *name, uint32_t type,
                   struct stat *status)
{
    /* Really opening a device or a FIFO could have effects. */
    const int fd = S_ISREG(type) ? host_open(directory, name, O_NOFOLLOW)
                                 : openat(directory, name, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    if (fd < 0 || fstat(fd, status) != 0)
        host_unreadable(reader, errno);
    else if ((status->st_mode & S_IFMT) != (type & S_IFMT))
        host_changed(reader);
    else
        return fd;
    if (fd >= 0)
        close(fd);
    return -1;
}

static struct volume_attr attr_of(const struct stat *status)
{
    return (struct volume_attr){
        .size = (uint64_t)status->st_size,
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

/* The xattr calls refuse an O_PATH descriptor, but take its name in /proc. */
static int send_host_xattrs(struct host_reader *reader, int fd, bool by_path)
{
    char path[32] = "";
    if (by_path)
        snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    char *const names = reader->xattr_names;
    /* Most files have none, and asking for the length spares the kernel a large buffer. */
    ssize_t total = by_path ? listxattr(path, NULL, 0) : flistxattr(fd, NULL, 0);
    if (total > 0)
        total = by_path ? listxattr(path, names, XATTR_LIST_MAX)
                        : flistxattr(fd, names, XATTR_LIST_MAX);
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
        error = reader->sink->ops->xattr(reader->sink, slice_of_string(name),
                                         slice_of(reader->buffer, (size_t)length));
    }
    return error;
}

static bool same_time(struct timespec a, struct timespec b)
{
    return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

bool host_is_unchanged(int fd, const struct stat *before)
{
    struct stat after;
    return fstat(fd, &after) == 0 && after.st_dev == before->st_dev &&
           after.st_ino == before->st_ino && after.st_size == before->st_size &&
           same_time(after.st_mtim, before->st_mtim) && same_time(after.st_ctim, before->st_ctim);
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
        const uint64_t space_left =
            sizeof reader->buffer - (uint64_t)offset % sizeof reader->buffer;
        const size_t wanted = (size_t)min_u64(space_left, (uint64_t)(run_end - offset));
        const ssize_t got = TEMP_FAILURE_RETRY(pread(fd, reader->buffer, wanted, offset));
        if (got < 0)
            return host_unreadable(reader, errno);
        if (got == 0)
            return host_changed(reader);
        const int error = reader->sink->ops->data(reader->sink, (uint64_t)offset,
                                                  slice_of(reader->buffer, (size_t)got));
        if (error < 0)
            return error;
        offset += got;
        tell_progress(reader->listener, 0, (uint64_t)got);
    }
    return 0;
}

int host_send(struct host_reader *reader, int fd, const struct stat *status)
{
    struct sink *sink = reader->sink;
    struct transfer_entry entry = {
        .path = writer_slice(&reader->path), .symlink = slice_empty(), .attr = attr_of(status)};
    char target[PATH_MAX];
    if (S_ISLNK(status->st_mode)) {
        const ssize_t length = readlinkat(fd, "", target, sizeof target);
        if (length < 0)
            return host_unreadable(reader, errno);
        entry.symlink = slice_of(target, (size_t)length);
    }
    tell_progress(reader->listener, 1, 0);
    const bool regular = S_ISREG(status->st_mode);
    int result = sink->ops->begin(sink, &entry);
    if (result == 0 && regular)
        result = send_data(reader, fd, status);
    if (result == 0)
        result = send_host_xattrs(reader, fd, !regular && !S_ISDIR(status->st_mode));
    /* Traffic through a FIFO or a terminal moves its times, and changes nothing that is copied. */
    if (result == 0 && regular && !host_is_unchanged(fd, status))
        result = host_changed(reader);
    return result < 0 ? result : sink->ops->end(sink, result == 0);
}
