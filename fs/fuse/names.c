/* Requests that make, move and remove names. */
#include <errno.h>
#include <malloc.h>
#include <stdio.h>
#include <sys/sysmacros.h>

#include "fs/fuse/adapter.h"

enum {
    FORGETS_PER_TRIM = 1 << 15
};

/* The kernel syncs written data on a `sync` mount, but leaves directories to the server. */
static int sync_if_asked(const struct server *server)
{
    const bool asked = (server->options.flags & (SERVER_SYNC | SERVER_DIRSYNC)) != 0;
    return asked ? volume_sync(server->volume) : 0;
}

void reply_held(fuse_req_t request, const struct volume_attr *attr)
{
    struct server *server = server_of(request);
    /* An archiver looks up the names whose inodes the kernel did not get, or could not keep. */
    const int32_t caller = fuse_req_ctx(request)->pid;
    const struct fuse_entry_param entry =
        adapter_entry(server, attr, caller != 0 && caller == server->handover.archiver);
    if (fuse_reply_entry(request, &entry) != 0)
        volume_forget(server->volume, attr->ino, 1);
}

static void reply_made(fuse_req_t request, int error, const struct volume_attr *attr)
{
    if (error == 0) {
        error = sync_if_asked(server_of(request));
        if (error < 0)
            volume_forget(volume_of(request), attr->ino, 1);
    }
    if (error < 0)
        reply_status(request, error);
    else
        reply_held(request, attr);
}

static void reply_changed(fuse_req_t request, int error)
{
    reply_status(request, error < 0 ? error : sync_if_asked(server_of(request)));
}

static void forget(struct server *server, uint64_t ino, uint64_t holds)
{
    volume_forget(server->volume, ino, holds);
    /* free() keeps the middle of the heap, and the kernel forgets when RAM is short. */
    if (++server->forgotten % FORGETS_PER_TRIM == 0)
        malloc_trim(0);
}

static void on_forget(fuse_req_t request, fuse_ino_t ino, uint64_t holds)
{
    forget(server_of(request), ino, holds);
    fuse_reply_none(request);
}

static void on_forget_multi(fuse_req_t request, size_t count, struct fuse_forget_data *forgets)
{
    for (size_t i = 0; i < count; i++)
        forget(server_of(request), forgets[i].ino, forgets[i].nlookup);
    fuse_reply_none(request);
}

static void make(fuse_req_t request, fuse_ino_t parent, const char *name,
                 const struct volume_new *what)
{
    const struct volume_caller caller = caller_of(request);
    struct volume_attr attr;
    const int error =
        volume_make(volume_of(request), &caller, parent, slice_of_string(name), what, &attr);
    reply_made(request, error, &attr);
}

/*
 * Regular files are made here too. CREATE is refused, so the kernel sends this and opens the
 * file by itself, so there is no handle, and no `release` to pay for.
 */
static void on_mknod(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                     dev_t device)
{
    const struct volume_new what = {
        .mode = mode, .device_major = major(device), .device_minor = minor(device)};
    make(request, parent, name, &what);
}

static void on_mkdir(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode)
{
    make(request, parent, name, &(struct volume_new){.mode = S_IFDIR | (mode & ALLPERMS)});
}

static void on_symlink(fuse_req_t request, const char *target, fuse_ino_t parent, const char *name)
{
    const struct volume_new what = {.mode = S_IFLNK | ACCESSPERMS,
                                    .target = slice_of_string(target)};
    make(request, parent, name, &what);
}

static void on_link(fuse_req_t request, fuse_ino_t ino, fuse_ino_t parent, const char *name)
{
    struct volume_attr attr;
    int error = volume_link(volume_of(request), ino, parent, slice_of_string(name), &attr);
    /* Of files without a name, the kernel passes only those from O_TMPFILE without O_EXCL. */
    if (error == -ENOENT)
        error = volume_give_name(volume_of(request), ino, parent, slice_of_string(name), &attr);
    reply_made(request, error, &attr);
}

static void on_unlink(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    reply_changed(request, volume_unlink(volume_of(request), parent, slice_of_string(name)));
}

static void on_rmdir(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    reply_changed(request, volume_rmdir(volume_of(request), parent, slice_of_string(name)));
}

/* The kernel keeps a directory's listing until its mtime changes, but a move changes only "..". */
static void drop_listing(const struct server *server, fuse_ino_t parent, const char *name)
{
    struct volume_attr attr;
    if (volume_lookup(server->volume, parent, slice_of_string(name), &attr) < 0)
        return;
    if (S_ISDIR(attr.mode))
        fuse_lowlevel_notify_inval_inode(server->session, attr.ino, 0, 0);
    volume_forget(server->volume, attr.ino, 1);
}

static void on_rename(fuse_req_t request, fuse_ino_t old_parent, const char *old_name,
                      fuse_ino_t new_parent, const char *new_name, unsigned int flags)
{
    const struct volume_caller caller = caller_of(request);
    const int error =
        volume_rename(volume_of(request), &caller, old_parent, slice_of_string(old_name),
                      new_parent, slice_of_string(new_name), flags);
    if (error == 0 && old_parent != new_parent) {
        drop_listing(server_of(request), new_parent, new_name);
        if (flags & RENAME_EXCHANGE)
            drop_listing(server_of(request), old_parent, old_name);
    }
    reply_changed(request, error);
}

void adapter_add_names(struct fuse_lowlevel_ops *ops)
{
    ops->forget = on_forget;
    ops->forget_multi = on_forget_multi;
    ops->mknod = on_mknod;
    ops->mkdir = on_mkdir;
    ops->symlink = on_symlink;
    ops->link = on_link;
    ops->unlink = on_unlink;
    ops->rmdir = on_rmdir;
    ops->rename = on_rename;
}
