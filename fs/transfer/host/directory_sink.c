/*
 * All but directories are made new under a partial name, private to their maker, and renamed when
 * they are complete. So nothing is ever written through a name that was there before.
 */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/sysmacros.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "fs/transfer/host/directory_sink.h"
#include "fs/transfer/host/host_cursor.h"

struct directory_sink {
    struct sink sink;
    const struct transfer_listener *listener;
    struct host_cursor cursor;
    struct stat keep;
    bool privileged;
    /* The present entry. For a directory, the cursor is inside it. */
    struct transfer_entry entry;
    struct host_name name;
    char partial[sizeof PARTIAL_PREFIX + 20]; /* empty if there is none */
    int file;                                 /* -1 unless it is a regular file */
    bool refused;
    struct writer access_acl; /* waits for the end, since it may forbid setting other xattrs */
};

struct proc_path {
    char text[64];
};

static int errno_of(int result)
{
    return result < 0 ? -errno : 0;
}

/* Trouble that would meet every entry ends the transfer. Any other is this entry's problem. */
static int complain_of(struct directory_sink *self, int error, const char *action)
{
    if (error == 0 || error == -ENOSPC || error == -EDQUOT || error == -EROFS || error == -EIO ||
        error == -ENOMEM || error == -ESTALE)
        return error;
    const char *cause = error_text(error);
    if (error == -ENOTDIR)
        cause = "a part of the path is a symlink or a file";
    else if (error == -ETXTBSY)
        cause = "that would replace the image";
    tell_problem(self->listener, self->entry.path, "cannot %s: %s", action, cause);
    return 0;
}

static int refuse_on(struct directory_sink *self, int error, const char *action)
{
    self->refused |= error < 0;
    return complain_of(self, error, action);
}

/* The entry's own descriptor, or -1 for a symlink or a special file. */
static int own_fd(const struct directory_sink *self)
{
    return S_ISDIR(self->entry.attr.mode) ? self->cursor.fd : self->file;
}

/* The xattr calls have no form relative to a directory. */
static struct proc_path partial_path(const struct directory_sink *self)
{
    struct proc_path path;
    snprintf(path.text, sizeof path.text, "/proc/self/fd/%d/%s", self->cursor.fd, self->partial);
    return path;
}

static int set_xattr(const struct directory_sink *self, const char *name, struct slice value)
{
    if (own_fd(self) >= 0)
        return errno_of(fsetxattr(own_fd(self), name, value.data, value.length, 0));
    return errno_of(lsetxattr(partial_path(self).text, name, value.data, value.length, 0));
}

static int drop_acl(const struct directory_sink *self, const char *name)
{
    const int error = errno_of(own_fd(self) >= 0 ? fremovexattr(own_fd(self), name)
                                                 : lremovexattr(partial_path(self).text, name));
    return error == -ENODATA || error == -EOPNOTSUPP ? 0 : error;
}

/* Before the xattrs, since chown() drops capabilities. Without the owner, no set-id bit. */
static int set_owner(struct directory_sink *self)
{
    struct volume_attr *attr = &self->entry.attr;
    int error = 0;
    if (self->privileged)
        error = errno_of(fchownat(self->cursor.fd, self->partial, attr->uid, attr->gid,
                                  AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH));
    if ((error < 0 || !self->privileged) && !S_ISDIR(attr->mode)) {
        attr->mode &= attr->uid == geteuid() ? ~0U : ~(uint32_t)S_ISUID;
        attr->mode &= attr->gid == getegid() ? ~0U : ~(uint32_t)S_ISGID;
    }
    return complain_of(self, error, "set its owner");
}

static int make_link(const struct directory_sink *self)
{
    struct host_cursor cursor = {.root_fd = self->cursor.root_fd};
    struct slice parent;
    const struct slice name = path_split(self->entry.hard_link, &parent);
    if (!path_name_is_valid(name) || self->entry.attr.size > 0)
        return -EINVAL;
    int error = host_cursor_go(&cursor, parent, false);
    if (error == 0)
        error =
            errno_of(linkat(cursor.fd, host_name_of(name).text, self->cursor.fd, self->partial, 0));
    return first_error(error, host_cursor_leave(&cursor));
}

static int make_node(struct directory_sink *self)
{
    const struct transfer_entry *entry = &self->entry;
    const int parent = self->cursor.fd;
    if (entry->hard_link.length > 0)
        return make_link(self);
    if (S_ISREG(entry->attr.mode)) {
        self->file = openat(parent, self->partial,
                            O_WRONLY | O_CREAT | O_EXCL | O_NOFOLLOW | O_CLOEXEC, 0600);
        return errno_of(self->file);
    }
    if (!S_ISLNK(entry->attr.mode))
        return errno_of(mknodat(parent, self->partial, (entry->attr.mode & S_IFMT) | 0600,
                                makedev(entry->attr.device_major, entry->attr.device_minor)));
    char target[VOLUME_SYMLINK_MAX + 1];
    if (entry->symlink.length > VOLUME_SYMLINK_MAX)
        return -ENAMETOOLONG;
    target[slice_copy(target, entry->symlink).length] = 0;
    return errno_of(symlinkat(target, parent, self->partial));
}

static int make_partial(struct directory_sink *self)
{
    int error = -EEXIST;
    for (uint64_t number = 0; error == -EEXIST; number++) {
        snprintf(self->partial, sizeof self->partial, PARTIAL_PREFIX "%" PRIu64, number);
        if (strcmp(self->partial, self->name.text) != 0)
            error = make_node(self);
    }
    if (error < 0)
        self->partial[0] = 0;
    if (error < 0 || self->entry.hard_link.length > 0)
        return error;
    if (self->file >= 0 && self->entry.attr.size > 0)
        error = errno_of(ftruncate(self->file, (off_t)self->entry.attr.size));
    if (error == 0 && host_cursor_level(&self->cursor)->has_default_acl)
        error = drop_acl(self, VOLUME_ACCESS_ACL);
    return error;
}

/* Goes to the entry's parent. `old` gets the type of what has the name, or 0. */
static int go_to_parent(struct directory_sink *self, mode_t *old)
{
    struct slice parent;
    const struct slice name = path_split(self->entry.path, &parent);
    const int error =
        path_name_is_valid(name) ? host_cursor_go(&self->cursor, parent, true) : -EINVAL;
    if (error != 0)
        return error;
    self->name = host_name_of(name);
    host_cursor_level(&self->cursor)->set_times = true;
    struct stat status;
    if (fstatat(self->cursor.fd, self->name.text, &status, AT_SYMLINK_NOFOLLOW) != 0)
        return errno == ENOENT ? 0 : -errno;
    *old = status.st_mode & S_IFMT;
    return status.st_dev == self->keep.st_dev && status.st_ino == self->keep.st_ino ? -ETXTBSY : 0;
}

static int make_directory(struct directory_sink *self)
{
    mode_t old = 0;
    int error = self->entry.path.length > 0 ? go_to_parent(self, &old) : 0;
    if (error == 0 && self->entry.path.length > 0 && !S_ISDIR(old)) {
        if (old != 0)
            error = errno_of(unlinkat(self->cursor.fd, self->name.text, 0));
        if (error == 0)
            error = errno_of(mkdirat(self->cursor.fd, self->name.text, S_IRWXU));
    }
    return error < 0 ? error : host_cursor_go(&self->cursor, self->entry.path, false);
}

static int begin_directory(struct directory_sink *self)
{
    int error = make_directory(self);
    if (error < 0)
        return refuse_on(self, error, "make it");
    error = first_error(drop_acl(self, VOLUME_ACCESS_ACL), drop_acl(self, VOLUME_DEFAULT_ACL));
    if (error == -EPERM && !self->privileged) {
        tell_warning(self->listener, self->entry.path, "is not yours, so it keeps its attributes");
        self->refused = true;
        return 0;
    }
    if (error < 0)
        return refuse_on(self, error, "set its ACL");
    host_cursor_level(&self->cursor)->has_default_acl = false;
    return set_owner(self);
}

static int begin_entry(struct sink *sink, const struct transfer_entry *entry)
{
    struct directory_sink *self = (struct directory_sink *)sink;
    self->entry = *entry;
    self->refused = false;
    self->access_acl.length = 0;
    if (S_ISDIR(entry->attr.mode))
        return begin_directory(self);
    mode_t old = 0;
    int error = go_to_parent(self, &old);
    if (error == 0)
        error = make_partial(self);
    if (error < 0)
        return refuse_on(self, error, "make it");
    return entry->hard_link.length > 0 ? 0 : set_owner(self);
}

static int write_data(struct sink *sink, uint64_t offset, struct slice bytes)
{
    struct directory_sink *self = (struct directory_sink *)sink;
    if (self->refused)
        return 0;
    const int error =
        lseek(self->file, (off_t)offset, SEEK_SET) < 0 ? -errno : write_all(self->file, bytes);
    return refuse_on(self, error, "write it");
}

static int write_xattr(struct sink *sink, struct slice name, struct slice value)
{
    struct directory_sink *self = (struct directory_sink *)sink;
    if (self->refused || self->entry.hard_link.length > 0)
        return 0;
    if (slice_is(name, VOLUME_ACCESS_ACL)) {
        writer_bytes(&self->access_acl, value);
        return self->access_acl.failed ? -ENOMEM : 0;
    }
    if (slice_is(name, VOLUME_DEFAULT_ACL))
        host_cursor_level(&self->cursor)->has_default_acl = true;
    const int error =
        name.length > VOLUME_NAME_MAX ? -ERANGE : set_xattr(self, host_name_of(name).text, value);
    if (error == -EPERM && !self->privileged)
        tell_warning(self->listener, self->entry.path, "left out an attribute that needs root");
    else if (error < 0) /* here even ENOSPC speaks only of this inode */
        tell_refused_xattr(self->listener, self->entry.path, name, error);
    return 0;
}

static int set_attributes(struct directory_sink *self)
{
    const struct volume_attr *attr = &self->entry.attr;
    const struct timespec times[] = {{attr->atime.seconds, attr->atime.nanoseconds},
                                     {attr->mtime.seconds, attr->mtime.nanoseconds}};
    const mode_t mode = attr->mode & ALLPERMS;
    const int parent = self->cursor.fd;
    int error = 0;
    if (self->access_acl.length > 0)
        error = set_xattr(self, VOLUME_ACCESS_ACL, writer_slice(&self->access_acl));
    if (S_ISDIR(attr->mode)) {
        struct host_level *level = host_cursor_level(&self->cursor);
        memcpy(level->times, times, sizeof times);
        level->mode = mode;
        level->set_times = level->set_mode = true;
        return first_error(error, errno_of(fchmod(self->cursor.fd, mode | S_IRWXU)));
    }
    if (self->file >= 0)
        error = first_error(error, errno_of(fchmod(self->file, mode)));
    else if (!S_ISLNK(attr->mode))
        error = first_error(error,
                            errno_of(fchmodat(parent, self->partial, mode, AT_SYMLINK_NOFOLLOW)));
    return first_error(error,
                       errno_of(utimensat(parent, self->partial, times, AT_SYMLINK_NOFOLLOW)));
}

static int close_file(struct directory_sink *self)
{
    const int error = self->file >= 0 ? errno_of(close(self->file)) : 0;
    self->file = -1;
    return error;
}

static int take_name(struct directory_sink *self)
{
    const int parent = self->cursor.fd;
    int error = close_file(self);
    if (error == 0)
        error = errno_of(renameat(parent, self->partial, parent, self->name.text));
    if (error == -EISDIR &&
        (error = errno_of(unlinkat(parent, self->name.text, AT_REMOVEDIR))) == 0)
        error = errno_of(renameat(parent, self->partial, parent, self->name.text));
    /* Renaming onto another name of the same inode leaves both. */
    if (error == 0 && self->entry.hard_link.length == 0)
        self->partial[0] = 0;
    return error;
}

static void drop_partial(struct directory_sink *self)
{
    close_file(self);
    if (self->partial[0] != 0)
        unlinkat(self->cursor.fd, self->partial, 0);
    self->partial[0] = 0;
}

static int end_entry(struct sink *sink, bool whole)
{
    struct directory_sink *self = (struct directory_sink *)sink;
    int error = 0;
    self->refused |= !whole && !S_ISDIR(self->entry.attr.mode);
    if (!self->refused && self->entry.hard_link.length == 0)
        error = complain_of(self, set_attributes(self), "set its mode, ACL and times");
    if (!self->refused && error == 0 && self->partial[0] != 0)
        error = refuse_on(self, take_name(self), "make it");
    drop_partial(self);
    return first_error(error, self->refused ? ENTRY_MISSING : 0);
}

static int finish(struct sink *sink)
{
    return host_cursor_leave(&((struct directory_sink *)sink)->cursor);
}

static void destroy(struct sink *sink)
{
    struct directory_sink *self = (struct directory_sink *)sink;
    drop_partial(self);
    host_cursor_leave(&self->cursor);
    writer_release(&self->access_acl);
    free(self);
}

int directory_sink_create(int fd, const struct stat *keep, const struct transfer_listener *listener,
                          struct sink **out)
{
    static const struct sink_ops ops = {.begin = begin_entry,
                                        .data = write_data,
                                        .xattr = write_xattr,
                                        .end = end_entry,
                                        .finish = finish,
                                        .destroy = destroy};
    struct directory_sink *self = malloc(sizeof *self);
    if (self == NULL)
        return -ENOMEM;
    *self = (struct directory_sink){.sink.ops = &ops,
                                    .listener = listener,
                                    .cursor.root_fd = fd,
                                    .keep = *keep,
                                    .privileged = geteuid() == 0,
                                    .file = -1};
    *out = &self->sink;
    return 0;
}
