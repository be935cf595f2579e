/* Writing, making, removing and renaming by path, for the library's users. */
#include <inttypes.h>
#include <linux/xattr.h>
#include <stdio.h>
#include <unistd.h>

#include "fs/api/handle.h"
#include "fs/transfer/common.h"
#include "fs/transfer/image/volume_source.h"

static struct volume_caller this_process(void)
{
    return (struct volume_caller){.uid = geteuid(), .gid = getegid()};
}

/* Adds a reference. */
static int make(struct volume *volume, struct slice path, const struct volume_new *what,
                struct volume_attr *out)
{
    struct path_end end;
    int result = path_resolve_end(volume, path, &end);
    if (result != 0)
        return result;
    const struct volume_caller caller = this_process();
    if (end.name.length == 0)
        result = -EEXIST;
    else if (end.has_slash && !S_ISDIR(what->mode))
        result = S_ISLNK(what->mode) ? -ENOENT : -EISDIR;
    else
        result = volume_make(volume, &caller, end.directory, end.name, what, out);
    volume_forget(volume, end.directory, 1);
    return result;
}

/* Adds a reference. */
static int find_or_make(struct volume *volume, struct slice path, uint32_t flags, uint32_t mode,
                        struct volume_attr *out)
{
    const struct volume_new file = {.mode = S_IFREG | mode};
    if (flags & PHFS_VOLUME_EXCLUSIVE)
        return flags & PHFS_VOLUME_CREATE ? make(volume, path, &file, out) : -EINVAL;
    int result = path_resolve(volume, path, true, out);
    while (result == -ENOENT && flags & PHFS_VOLUME_CREATE) {
        result = make(volume, path, &file, out);
        if (result != -EEXIST)
            break;
        /* A dangling symlink, or another thread's new file, which may be gone again already. */
        result = path_resolve(volume, path, false, out);
        if (result == 0 && S_ISLNK(out->mode)) {
            volume_forget(volume, out->ino, 1);
            return path_resolve(volume, path, true, out);
        }
    }
    return result;
}

static int fill(struct volume *volume, struct volume_attr *file, uint32_t flags, uint64_t offset,
                struct slice bytes)
{
    int result = expect_regular(file->mode);
    if (result == 0 && flags & PHFS_VOLUME_TRUNCATE)
        result = volume_setattr(volume, file->ino, VOLUME_SET_SIZE, &(struct volume_attr){0}, file);
    /* A short write hides its cause, which the next one then gives. */
    for (size_t at = 0, done = 0; result == 0 && at < bytes.length; at += done)
        result = volume_write(volume, file->ino, offset + at,
                              slice_of(bytes.data + at, bytes.length - at), &done);
    return result;
}

int phfs_volume_write(struct phfs_volume *volume, const char *path, uint32_t flags, uint32_t mode,
                      uint64_t offset, const void *bytes, size_t length)
{
    UNCANCELLED;
    const uint32_t known = PHFS_VOLUME_CREATE | PHFS_VOLUME_EXCLUSIVE | PHFS_VOLUME_TRUNCATE;
    struct volume_attr file;
    int result = first_error(check_flags(flags, known), check_flags(mode, ALLPERMS));
    if (result == 0)
        result = find_or_make(volume->volume, slice_of_string(path), flags, mode, &file);
    if (result != 0)
        return result;
    result = fill(volume->volume, &file, flags, offset, slice_of_nullable(bytes, length));
    volume_forget(volume->volume, file.ino, 1);
    return result;
}

static int make_unreferenced(struct volume *volume, struct slice path,
                             const struct volume_new *what)
{
    struct volume_attr made;
    const int result = make(volume, path, what, &made);
    if (result == 0)
        volume_forget(volume, made.ino, 1);
    return result;
}

int phfs_volume_mkdir(struct phfs_volume *volume, const char *path, uint32_t mode)
{
    UNCANCELLED;
    const int result = check_flags(mode, ALLPERMS);
    return result != 0 ? result
                       : make_unreferenced(volume->volume, slice_of_string(path),
                                           &(struct volume_new){.mode = S_IFDIR | mode});
}

int phfs_volume_symlink(struct phfs_volume *volume, const char *target, const char *path)
{
    UNCANCELLED;
    const struct volume_new link = {.mode = S_IFLNK | ACCESSPERMS,
                                    .target = slice_of_string(target)};
    return make_unreferenced(volume->volume, slice_of_string(path), &link);
}

static int make_parents(struct volume *volume, const char *path)
{
    int result = 0;
    for (const char *slash = strchr(path, '/'); slash != NULL && (result == 0 || result == -EEXIST);
         slash = strchr(slash + 1, '/'))
        result = make_unreferenced(volume, slice_of(path, (size_t)(slash - path) + 1),
                                   &(struct volume_new){.mode = S_IFDIR | 0755});
    return result == -EEXIST ? 0 : result;
}

/* What a new file takes over from the regular file that it replaces. */
struct inheritance {
    bool exists;
    struct volume_attr attr;
    struct writer xattrs;
};

static int find_inheritance(struct volume *volume, const struct path_end *end,
                            struct inheritance *out)
{
    int result = volume_lookup(volume, end->directory, end->name, &out->attr);
    if (result != 0)
        return result == -ENOENT ? 0 : result;
    out->exists = S_ISREG(out->attr.mode);
    if (out->exists)
        result = volume_gather_xattrs(volume, out->attr.ino, &out->xattrs);
    volume_forget(volume, out->attr.ino, 1);
    return S_ISDIR(out->attr.mode) ? -EISDIR : result;
}

/* As after a write, the capabilities go. The directory's default ACL must not let others in. */
static int inherit(struct volume *volume, const struct inheritance *old, struct volume_attr *file)
{
    const struct volume_attr *attr = &old->attr;
    const struct slice acl = slice_of_string(VOLUME_ACCESS_ACL);
    size_t length = 0;
    int result = volume_getxattr(volume, file->ino, acl, NULL, 0, &length);
    result = result == 0          ? volume_removexattr(volume, file->ino, acl)
             : result == -ENODATA ? 0
                                  : result;
    if (result == 0 &&
        (attr->mode != file->mode || attr->uid != file->uid || attr->gid != file->gid))
        result = volume_setattr(volume, file->ino,
                                VOLUME_SET_MODE | VOLUME_SET_UID | VOLUME_SET_GID, attr, file);
    for (struct reader reader = reader_of(writer_slice(&old->xattrs));
         result == 0 && reader_more(&reader);) {
        const struct slice name = reader_string(&reader);
        const struct slice value = reader_string(&reader);
        if (!slice_is(name, XATTR_NAME_CAPS))
            result = volume_setxattr(volume, file->ino, name, value, 0);
    }
    return result;
}

static int replace_at(struct volume *volume, const struct path_end *end,
                      const struct inheritance *old, uint32_t mode, struct slice bytes)
{
    const struct volume_caller caller = this_process();
    char partial[sizeof PARTIAL_PREFIX + 20];
    struct volume_attr file;
    int result;
    uint64_t number = 0;
    do {
        snprintf(partial, sizeof partial, PARTIAL_PREFIX "%" PRIu64, number++);
        result = volume_make(volume, &caller, end->directory, slice_of_string(partial),
                             &(struct volume_new){.mode = S_IFREG | mode}, &file);
    } while (result == -EEXIST);
    if (result != 0)
        return result;
    if (old->exists)
        result = inherit(volume, old, &file);
    if (result == 0)
        result = fill(volume, &file, 0, 0, bytes);
    if (result == 0)
        result = volume_rename(volume, &caller, end->directory, slice_of_string(partial),
                               end->directory, end->name, 0);
    if (result != 0)
        (void)volume_unlink(volume, end->directory, slice_of_string(partial));
    volume_forget(volume, file.ino, 1);
    return result;
}

int phfs_volume_replace(struct phfs_volume *volume, const char *path, uint32_t flags, uint32_t mode,
                        const void *bytes, size_t length)
{
    UNCANCELLED;
    struct path_end end;
    int result = first_error(check_flags(flags, PHFS_VOLUME_PARENTS), check_flags(mode, ALLPERMS));
    if (result != 0)
        return result;
    if (path[0] != '\0' && path[strlen(path) - 1] == '/')
        return -EISDIR;
    result = path_resolve_end(volume->volume, slice_of_string(path), &end);
    if (result == -ENOENT && flags & PHFS_VOLUME_PARENTS &&
        (result = make_parents(volume->volume, path)) == 0)
        result = path_resolve_end(volume->volume, slice_of_string(path), &end);
    if (result != 0)
        return result;
    struct inheritance old = {0};
    result = end.name.length == 0 ? -EISDIR : find_inheritance(volume->volume, &end, &old);
    if (result == 0)
        result = replace_at(volume->volume, &end, &old, mode, slice_of_nullable(bytes, length));
    writer_release(&old.xattrs);
    volume_forget(volume->volume, end.directory, 1);
    return result;
}

/* Adds a reference to the directory, but only if the path ends in a name that could be removed. */
static int find_name(struct volume *volume, const char *path, struct path_end *out)
{
    const int result = path_resolve_end(volume, slice_of_string(path), out);
    if (result != 0 || out->name.length > 0)
        return result;
    volume_forget(volume, out->directory, 1);
    return -EBUSY;
}

int phfs_volume_remove(struct phfs_volume *volume, const char *path)
{
    UNCANCELLED;
    struct path_end end;
    int result = find_name(volume->volume, path, &end);
    if (result != 0)
        return result;
    result = end.has_slash ? -EISDIR : volume_unlink(volume->volume, end.directory, end.name);
    if (result == -EISDIR)
        result = volume_rmdir(volume->volume, end.directory, end.name);
    volume_forget(volume->volume, end.directory, 1);
    return result;
}

static int expect_directory(struct volume *volume, const struct path_end *end)
{
    struct volume_attr attr;
    const int result = volume_lookup(volume, end->directory, end->name, &attr);
    if (result != 0)
        return result;
    volume_forget(volume, attr.ino, 1);
    return S_ISDIR(attr.mode) ? 0 : -ENOTDIR;
}

static int rename_to(struct volume *volume, const struct path_end *from, const char *path,
                     uint32_t flags)
{
    struct path_end to;
    int result = find_name(volume, path, &to);
    if (result != 0)
        return result;
    const struct volume_caller caller = this_process();
    if (from->has_slash || to.has_slash)
        result = expect_directory(volume, from);
    if (result == 0)
        result = volume_rename(volume, &caller, from->directory, from->name, to.directory, to.name,
                               flags & PHFS_VOLUME_NO_REPLACE ? RENAME_NOREPLACE : 0);
    volume_forget(volume, to.directory, 1);
    return result;
}

int phfs_volume_rename(struct phfs_volume *volume, const char *from, const char *to, uint32_t flags)
{
    UNCANCELLED;
    struct path_end source;
    int result = check_flags(flags, PHFS_VOLUME_NO_REPLACE);
    if (result == 0)
        result = find_name(volume->volume, from, &source);
    if (result != 0)
        return result;
    result = rename_to(volume->volume, &source, to, flags);
    volume_forget(volume->volume, source.directory, 1);
    return result;
}
