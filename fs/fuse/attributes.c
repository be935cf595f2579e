/* Requests for attributes, extended ones too, and for symlinks' targets. */
#include <errno.h>
#include <linux/xattr.h>
#include <stdlib.h>
#include <sys/sysmacros.h>

#include "fs/fuse/adapter.h"

static struct timespec timespec_of(struct volume_time time)
{
    return (struct timespec){.tv_sec = time.seconds, .tv_nsec = time.nanoseconds};
}

static struct volume_time time_of(struct timespec time)
{
    return (struct volume_time){.seconds = time.tv_sec, .nanoseconds = (uint32_t)time.tv_nsec};
}

struct stat adapter_stat(const struct server *server, const struct volume_attr *attr)
{
    const struct server_options *options = &server->options;
    return (struct stat){
        .st_ino = attr->ino,
        .st_mode = attr->mode,
        /* The protocol has 32 bits. As on ext4, 1 stands for too many to count. */
        .st_nlink = attr->links <= UINT32_MAX ? (nlink_t)attr->links : 1,
        .st_uid = options->flags & SERVER_UID ? options->uid : attr->uid,
        .st_gid = options->flags & SERVER_GID ? options->gid : attr->gid,
        .st_rdev = makedev(attr->device_major, attr->device_minor),
        .st_size = (off_t)attr->size,
        .st_blksize = ADAPTER_BLOCK_SIZE,
        .st_blocks = (blkcnt_t)attr->blocks,
        .st_atim = timespec_of(attr->atime),
        .st_mtim = timespec_of(attr->mtime),
        .st_ctim = timespec_of(attr->ctime),
    };
}

/* Admits the inode, and returns how long the kernel may keep its attributes. */
static double admit(struct server *server, const struct volume_attr *attr)
{
    handover_admit(server, attr->ino);
    return adapter_may_hide_stores(server, attr) ? 0 : ADAPTER_CACHE_SECONDS;
}

/* Inode numbers are never reused, so the generation stays 0. */
struct fuse_entry_param adapter_entry(struct server *server, const struct volume_attr *attr,
                                      bool for_archiver)
{
    const bool expired = for_archiver && handover_suits(server, attr);
    return (struct fuse_entry_param){.ino = attr->ino,
                                     .attr = adapter_stat(server, attr),
                                     .attr_timeout = expired ? 0 : admit(server, attr),
                                     .entry_timeout = ADAPTER_CACHE_SECONDS};
}

static void reply_attr(fuse_req_t request, int error, const struct volume_attr *attr)
{
    if (error < 0) {
        reply_status(request, error);
        return;
    }
    const struct stat status = adapter_stat(server_of(request), attr);
    fuse_reply_attr(request, &status, admit(server_of(request), attr));
}

static void on_getattr(fuse_req_t request, fuse_ino_t ino, struct fuse_file_info *file)
{
    (void)file;
    struct volume_attr attr;
    handover_offer(server_of(request), ino);
    reply_attr(request, adapter_getattr(server_of(request), ino, &attr), &attr);
}

static uint32_t fields_of(int asked)
{
    static const struct {
        int fuse;
        uint32_t volume;
    } fields[] = {
        {FUSE_SET_ATTR_MODE, VOLUME_SET_MODE},
        {FUSE_SET_ATTR_UID, VOLUME_SET_UID},
        {FUSE_SET_ATTR_GID, VOLUME_SET_GID},
        {FUSE_SET_ATTR_SIZE, VOLUME_SET_SIZE},
        {FUSE_SET_ATTR_ATIME, VOLUME_SET_ATIME},
        {FUSE_SET_ATTR_MTIME, VOLUME_SET_MTIME},
        {FUSE_SET_ATTR_CTIME, VOLUME_SET_CTIME},
        {FUSE_SET_ATTR_ATIME_NOW, VOLUME_SET_ATIME_NOW},
        {FUSE_SET_ATTR_MTIME_NOW, VOLUME_SET_MTIME_NOW},
    };
    uint32_t which = 0;
    for (size_t i = 0; i < sizeof fields / sizeof fields[0]; i++) {
        if (asked & fields[i].fuse)
            which |= fields[i].volume;
    }
    return which;
}

/* An owner that uid= or gid= would hide is refused, rather than stored unseen. */
static bool hides_owner(const struct server_options *options, uint32_t which,
                        const struct volume_attr *values)
{
    return ((options->flags & SERVER_UID) && (which & VOLUME_SET_UID) &&
            values->uid != options->uid) ||
           ((options->flags & SERVER_GID) && (which & VOLUME_SET_GID) &&
            values->gid != options->gid);
}

static void on_setattr(fuse_req_t request, fuse_ino_t ino, struct stat *wanted, int asked,
                       struct fuse_file_info *file)
{
    (void)file;
    struct server *server = server_of(request);
    uint32_t which = fields_of(asked);
    struct volume_attr values = {
        .mode = wanted->st_mode,
        .uid = wanted->st_uid,
        .gid = wanted->st_gid,
        .size = (uint64_t)wanted->st_size,
        .atime = time_of(wanted->st_atim),
        .mtime = time_of(wanted->st_mtim),
        .ctime = time_of(wanted->st_ctim),
    };
    int error = hides_owner(&server->options, which, &values)
                    ? -EPERM
                    : adapter_add_privilege_loss(request, ino, &which, &values.mode);
    /* Earlier stores come first, or their writeback would move the time that is set here. */
    struct volume_attr attr = {0};
    if ((which & (VOLUME_SET_MTIME | VOLUME_SET_MTIME_NOW)) && !(which & VOLUME_SET_SIZE) &&
        volume_is_marked(server->volume, ino, ADAPTER_CACHED) &&
        volume_getattr(server->volume, ino, &attr) == 0)
        (void)adapter_collect(server, ADAPTER_COLLECTOR_CHANGES, ino, 0, attr.size);
    if (error == 0)
        error = volume_setattr(server->volume, ino, which, &values, &attr);
    reply_attr(request, error, &attr);
}

static void on_readlink(fuse_req_t request, fuse_ino_t ino)
{
    char target[VOLUME_SYMLINK_MAX + 1];
    const int error = volume_readlink(volume_of(request), ino, target);
    if (error < 0)
        reply_status(request, error);
    else
        fuse_reply_readlink(request, target);
}

/* A `capacity` of 0 asks for the length alone. */
static void reply_xattr(fuse_req_t request, int error, struct slice bytes, size_t capacity)
{
    if (error < 0)
        reply_status(request, error);
    else if (capacity == 0)
        fuse_reply_xattr(request, bytes.length);
    else if (bytes.length > capacity)
        reply_status(request, -ERANGE);
    else
        fuse_reply_buf(request, (const char *)bytes.data, bytes.length);
}

static void on_getxattr(fuse_req_t request, fuse_ino_t ino, const char *name, size_t capacity)
{
    char *value = malloc(capacity + 1);
    size_t length = 0;
    int error = -ENOMEM;
    if (value != NULL)
        error = volume_getxattr(volume_of(request), ino, slice_of_string(name), value, capacity,
                                &length);
    reply_xattr(request, error, slice_of(value, length), capacity);
    free(value);
}

/* Even the length depends on which names the caller may see, so all are fetched. */
static void on_listxattr(fuse_req_t request, fuse_ino_t ino, size_t capacity)
{
    char *names = NULL;
    size_t length = 256;
    int error = -ERANGE;
    while (error == -ERANGE) {
        const size_t buffer_size = 2 * length;
        free(names);
        names = malloc(buffer_size);
        error = names != NULL
                    ? volume_listxattr(volume_of(request), ino, names, buffer_size, &length)
                    : -ENOMEM;
    }
    if (error == 0)
        length = adapter_hide_trusted(request, names, length);
    reply_xattr(request, error, slice_of(names, length), capacity);
    free(names);
}

static void on_setxattr(fuse_req_t request, fuse_ino_t ino, const char *name, const char *value,
                        size_t length, int flags)
{
    int error = 0;
    if (strcmp(name, XATTR_NAME_POSIX_ACL_ACCESS) == 0) {
        volume_mark(volume_of(request), ino, ADAPTER_MODE_CHANGED);
        /* First, so that no crash leaves the new permissions with the old privilege. */
        error = adapter_drop_privileges(request, ino, ADAPTER_EDIT_ACL);
    }
    if (error == 0)
        error = volume_setxattr(volume_of(request), ino, slice_of_string(name),
                                slice_of(value, length), (uint32_t)flags);
    reply_status(request, error);
}

static void on_removexattr(fuse_req_t request, fuse_ino_t ino, const char *name)
{
    int error =
        strcmp(name, XATTR_NAME_CAPS) == 0 ? adapter_may_remove_capabilities(request, ino) : 0;
    if (error == 0)
        error = volume_removexattr(volume_of(request), ino, slice_of_string(name));
    reply_status(request, error);
}

void adapter_add_attributes(struct fuse_lowlevel_ops *ops)
{
    ops->getattr = on_getattr;
    ops->setattr = on_setattr;
    ops->readlink = on_readlink;
}

void adapter_add_xattrs(struct fuse_lowlevel_ops *ops)
{
    ops->getxattr = on_getxattr;
    ops->listxattr = on_listxattr;
    ops->setxattr = on_setxattr;
    ops->removexattr = on_removexattr;
}
