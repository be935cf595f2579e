/*
 * Whatever has data, or replaces something, is built under a partial name and renamed when it is
 * whole. So neither a failure nor a crash costs the old file, or leaves half of the new one.
 */
#include "fs/transfer/image/import.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "fs/transfer/image/volume_cursor.h"
#include "fs/transfer/image/volume_source.h"

/* The entry between begin() and end(). Its inodes are held, and 0 is none. */
struct arrival {
    struct entry entry;
    struct slice name;
    struct slice made_name; /* what to remove unless it ends well; empty if nothing */
    uint64_t ino;           /* takes the data */
    uint64_t written;       /* where the data so far ends */
    struct volume_attr old; /* what had the name */
    struct volume_attr linked;
    bool refused;
};

struct import_sink {
    struct sink sink;
    struct volume *volume;
    const struct listener *listener;
    struct volume_cursor cursor;
    struct arrival now;
    char partial[sizeof PARTIAL_PREFIX + 20];
};

static struct import_sink *self_of(struct sink *sink)
{
    return (struct import_sink *)sink;
}

/* NULL if the error is the volume's trouble rather than one entry's. */
static const char *cause_of(int error)
{
    switch (-error) {
    case EXDEV:
        return "a symlink in the path leads out of the target";
    case ENOTDIR:
        return "a part of the path is not a directory";
    case ENOTEMPTY:
        return "a directory that is not empty has this name";
    case ENOENT:
    case EISDIR:
    case ELOOP:
    case EMLINK:
    case ENAMETOOLONG:
    case EINVAL:
    case EFBIG:
    case E2BIG:
    case ERANGE:
    case EACCES:
    case EOPNOTSUPP:
        return error_text(error);
    default:
        return NULL;
    }
}

static int judge(struct import_sink *self, int error)
{
    struct arrival *now = &self->now;
    const char *cause = cause_of(error);
    if (cause == NULL)
        return error;
    const struct slice link = now->entry.hard_link;
    if (link.length > 0)
        tell_problem(self->listener, now->entry.path, "cannot link it to %.*s: %s",
                     (int)min_u64(link.length, 512), (const char *)link.data, cause);
    else
        tell_problem(self->listener, now->entry.path, "cannot add it: %s", cause);
    now->refused = true;
    return 0;
}

static int drop_made_name(struct import_sink *self)
{
    const struct slice name = self->now.made_name;
    self->now.made_name = slice_empty();
    if (name.length == 0)
        return 0;
    return volume_unlink(self->volume, volume_cursor_disturb(&self->cursor), name);
}

static int release(struct import_sink *self)
{
    const struct arrival *now = &self->now;
    const int error = drop_made_name(self);
    const uint64_t held[] = {now->entry.path.length > 0 ? now->ino : 0, now->old.ino,
                             now->linked.ino};
    for (size_t i = 0; i < sizeof held / sizeof *held; i++) {
        if (held[i] != 0)
            volume_forget(self->volume, held[i], 1);
    }
    self->now = (struct arrival){0};
    return error;
}

static int look_up(struct volume_cursor *cursor, struct slice name, struct volume_attr *out)
{
    return volume_lookup(cursor->volume, volume_cursor_directory(cursor), name, out);
}

static int find_linked(struct import_sink *self)
{
    struct arrival *now = &self->now;
    struct volume_cursor cursor = {.volume = self->volume, .root = self->cursor.root};
    struct slice parent;
    const struct slice name = path_split(now->entry.hard_link, &parent);
    int error = volume_cursor_go(&cursor, parent, false);
    if (error == 0)
        error = look_up(&cursor, name, &now->linked);
    if (error == 0 && S_ISDIR(now->linked.mode))
        error = -EISDIR;
    if (error == 0 && now->entry.attr.size > 0 && !S_ISREG(now->linked.mode))
        error = -EINVAL;
    return first_error(error, volume_cursor_leave(&cursor));
}

/* Makes the entry's inode, or with `link` another name for the linked one. */
static int make_as(struct import_sink *self, struct slice name, bool link)
{
    struct arrival *now = &self->now;
    struct volume_attr made;
    const int error =
        link ? volume_link(self->volume, now->linked.ino, volume_cursor_disturb(&self->cursor),
                           name, &made)
             : volume_cursor_make(&self->cursor, name, &now->entry.attr, now->entry.symlink, &made);
    if (error < 0)
        return error;
    if (link)
        volume_forget(self->volume, made.ino, 1);
    else
        now->ino = made.ino;
    if (!S_ISDIR(made.mode))
        now->made_name = name;
    return 0;
}

static int make_partial(struct import_sink *self, bool link)
{
    int error = -EEXIST;
    for (uint64_t number = 0; error == -EEXIST; number++) {
        snprintf(self->partial, sizeof self->partial, PARTIAL_PREFIX "%" PRIu64, number);
        error = make_as(self, slice_of_string(self->partial), link);
    }
    return error;
}

static int begin_directory(struct import_sink *self)
{
    struct arrival *now = &self->now;
    if (S_ISDIR(now->old.mode)) {
        now->ino = now->old.ino;
        now->old.ino = 0;
        return volume_drop_acls(self->volume, now->ino);
    }
    int error = 0;
    if (now->old.ino != 0)
        error = volume_unlink(self->volume, volume_cursor_disturb(&self->cursor), now->name);
    return error < 0 ? error : make_as(self, now->name, false);
}

static int begin_root(struct import_sink *self)
{
    if (!S_ISDIR(self->now.entry.attr.mode) || self->now.entry.hard_link.length > 0)
        return -EISDIR;
    self->now.ino = self->cursor.root;
    /* The cursor must not put back times that this entry replaces. */
    const int error = volume_cursor_leave(&self->cursor);
    return error < 0 ? error : volume_drop_acls(self->volume, self->now.ino);
}

static int begin_named(struct import_sink *self)
{
    struct arrival *now = &self->now;
    struct volume_attr *attr = &now->entry.attr;
    struct slice parent;
    now->name = path_split(now->entry.path, &parent);
    int error = now->entry.hard_link.length > 0 ? find_linked(self) : 0;
    if (error == 0)
        error = volume_cursor_go(&self->cursor, parent, true);
    if (error < 0)
        return error;
    error = look_up(&self->cursor, now->name, &now->old);
    if (error < 0 && error != -ENOENT)
        return error;
    if (now->linked.ino != 0) {
        attr->mode = S_IFREG | (attr->mode & ALLPERMS);
        return attr->size > 0 ? make_partial(self, false) : 0;
    }
    if (S_ISDIR(attr->mode))
        return begin_directory(self);
    if (now->old.ino != 0 || (S_ISREG(attr->mode) && attr->size > 0))
        return make_partial(self, false);
    return make_as(self, now->name, false);
}

static int begin_entry(struct sink *sink, const struct entry *entry)
{
    struct import_sink *self = self_of(sink);
    self->now.entry = *entry;
    return judge(self, entry->path.length > 0 ? begin_named(self) : begin_root(self));
}

static int store_data(struct sink *sink, uint64_t offset, struct slice bytes)
{
    struct import_sink *self = self_of(sink);
    struct arrival *now = &self->now;
    for (size_t at = 0, done = 0; !now->refused && at < bytes.length; at += done) {
        const struct slice rest = slice_of(bytes.data + at, bytes.length - at);
        const int error = volume_write(self->volume, now->ino, offset + at, rest, &done);
        if (error < 0)
            return judge(self, error);
    }
    now->written = offset + bytes.length;
    return 0;
}

static int store_xattr(struct sink *sink, struct slice name, struct slice value)
{
    struct import_sink *self = self_of(sink);
    const struct arrival *now = &self->now;
    if (now->refused || now->ino == 0)
        return 0;
    const uint64_t ino = now->linked.ino != 0 ? now->linked.ino : now->ino;
    const int error = volume_setxattr(self->volume, ino, name, value, 0);
    if (cause_of(error) == NULL)
        return error;
    tell_refused_xattr(self->listener, now->entry.path, name, error);
    return 0;
}

static int set_attributes(struct import_sink *self)
{
    const struct arrival *now = &self->now;
    const struct volume_attr *attr = &now->entry.attr;
    uint32_t which =
        VOLUME_SET_UID | VOLUME_SET_GID | VOLUME_SET_ATIME | VOLUME_SET_MTIME | VOLUME_SET_CTIME;
    if (!S_ISLNK(attr->mode))
        which |= VOLUME_SET_MODE;
    struct volume_attr after;
    return volume_setattr(self->volume, now->ino, which, attr, &after);
}

static int set_size(struct import_sink *self, uint64_t size)
{
    struct volume_attr attr = {.size = size};
    return volume_setattr(self->volume, self->now.ino, VOLUME_SET_SIZE, &attr, &attr);
}

static int add_last_hole(struct import_sink *self)
{
    const struct volume_attr *attr = &self->now.entry.attr;
    return S_ISREG(attr->mode) && self->now.written != attr->size ? set_size(self, attr->size) : 0;
}

static int take_name(struct import_sink *self)
{
    struct arrival *now = &self->now;
    int error = 0;
    if (now->made_name.length > 0 && !slice_equal(now->made_name, now->name)) {
        const struct volume_caller nobody = {0};
        const uint64_t parent = volume_cursor_disturb(&self->cursor);
        if (S_ISDIR(now->old.mode))
            error = volume_rmdir(self->volume, parent, now->name);
        if (error == 0)
            error =
                volume_rename(self->volume, &nobody, parent, now->made_name, parent, now->name, 0);
    }
    if (error == 0)
        now->made_name = slice_empty();
    return error;
}

/* The data of a hard link is whole by now, so it may replace that of the linked inode. */
static int move_data_to_linked(struct import_sink *self)
{
    struct arrival *now = &self->now;
    const uint64_t spare = now->ino;
    int error = add_last_hole(self);
    now->ino = now->linked.ino;
    now->written = 0;
    if (error == 0)
        error = set_size(self, 0);
    if (error == 0)
        error = volume_send_data(self->volume, spare, &self->sink);
    if (error == 0)
        error = add_last_hole(self);
    if (error == 0)
        error = set_attributes(self);
    now->ino = spare;
    now->linked.ctime = now->entry.attr.ctime;
    return first_error(error, drop_made_name(self));
}

static int end_link(struct import_sink *self)
{
    struct arrival *now = &self->now;
    int error = now->ino != 0 ? move_data_to_linked(self) : 0;
    if (error < 0 || now->old.ino == now->linked.ino)
        return error;
    error = now->old.ino != 0 ? make_partial(self, true) : make_as(self, now->name, true);
    if (error == 0)
        error = take_name(self);
    struct volume_attr after;
    if (error == 0)
        error =
            volume_setattr(self->volume, now->linked.ino, VOLUME_SET_CTIME, &now->linked, &after);
    return error;
}

static int end_inode(struct import_sink *self)
{
    int error = add_last_hole(self);
    if (error == 0)
        error = take_name(self);
    return error < 0 ? error : set_attributes(self);
}

static int end_entry(struct sink *sink, bool whole)
{
    struct import_sink *self = self_of(sink);
    const struct arrival *now = &self->now;
    int error = 0;
    whole = whole || S_ISDIR(now->entry.attr.mode);
    if (!now->refused && whole)
        error = judge(self, now->linked.ino != 0 ? end_link(self) : end_inode(self));
    const int outcome = now->refused || !whole ? ENTRY_MISSING : 0;
    return first_error(first_error(error, release(self)), outcome);
}

static int finish(struct sink *sink)
{
    return volume_cursor_leave(&self_of(sink)->cursor);
}

static void destroy(struct sink *sink)
{
    release(self_of(sink));
    finish(sink);
    free(sink);
}

int import_sink_create(struct volume *volume, uint64_t root, const struct listener *listener,
                       struct sink **out)
{
    static const struct sink_ops ops = {.begin = begin_entry,
                                        .data = store_data,
                                        .xattr = store_xattr,
                                        .end = end_entry,
                                        .finish = finish,
                                        .destroy = destroy};
    struct import_sink *self = malloc(sizeof *self);
    if (self == NULL)
        return -ENOMEM;
    *self = (struct import_sink){.sink.ops = &ops,
                                 .volume = volume,
                                 .listener = listener,
                                 .cursor = {.volume = volume, .root = root}};
    *out = &self->sink;
    return 0;
}
