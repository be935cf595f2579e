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
struct current_entry {
    struct transfer_entry entry;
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
    const struct transfer_listener *listener;
    struct volume_cursor cursor;
    struct current_entry current;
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

static int refuse_or_fail(struct import_sink *self, int error)
{
    struct current_entry *current = &self->current;
    const char *cause = cause_of(error);
    if (cause == NULL)
        return error;
    const struct slice link = current->entry.hard_link;
    if (link.length > 0)
        tell_problem(self->listener, current->entry.path, "cannot link it to %.*s: %s",
                     (int)min_u64(link.length, 512), (const char *)link.data, cause);
    else
        tell_problem(self->listener, current->entry.path, "cannot add it: %s", cause);
    current->refused = true;
    return 0;
}

static int drop_made_name(struct import_sink *self)
{
    const struct slice name = self->current.made_name;
    self->current.made_name = slice_empty();
    if (name.length == 0)
        return 0;
    return volume_unlink(self->volume, volume_cursor_modify(&self->cursor), name);
}

static int release(struct import_sink *self)
{
    const struct current_entry *current = &self->current;
    const int error = drop_made_name(self);
    const uint64_t held[] = {current->entry.path.length > 0 ? current->ino : 0, current->old.ino,
                             current->linked.ino};
    for (size_t i = 0; i < sizeof held / sizeof *held; i++) {
        if (held[i] != 0)
            volume_forget(self->volume, held[i], 1);
    }
    self->current = (struct current_entry){0};
    return error;
}

static int look_up(struct volume_cursor *cursor, struct slice name, struct volume_attr *out)
{
    return volume_lookup(cursor->volume, volume_cursor_directory(cursor), name, out);
}

static int find_linked(struct import_sink *self)
{
    struct current_entry *current = &self->current;
    struct volume_cursor cursor = {.volume = self->volume, .root = self->cursor.root};
    struct slice parent;
    const struct slice name = path_split(current->entry.hard_link, &parent);
    int error = volume_cursor_go(&cursor, parent, false);
    if (error == 0)
        error = look_up(&cursor, name, &current->linked);
    if (error == 0 && S_ISDIR(current->linked.mode))
        error = -EISDIR;
    if (error == 0 && current->entry.attr.size > 0 && !S_ISREG(current->linked.mode))
        error = -EINVAL;
    return first_error(error, volume_cursor_leave(&cursor));
}

/* Makes the entry's inode, or with `link` another name for the linked one. */
static int make_as(struct import_sink *self, struct slice name, bool link)
{
    struct current_entry *current = &self->current;
    struct volume_attr made;
    const int error = link ? volume_link(self->volume, current->linked.ino,
                                         volume_cursor_modify(&self->cursor), name, &made)
                           : volume_cursor_make(&self->cursor, name, &current->entry.attr,
                                                current->entry.symlink, &made);
    if (error < 0)
        return error;
    if (link)
        volume_forget(self->volume, made.ino, 1);
    else
        current->ino = made.ino;
    if (!S_ISDIR(made.mode))
        current->made_name = name;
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
    struct current_entry *current = &self->current;
    if (S_ISDIR(current->old.mode)) {
        current->ino = current->old.ino;
        current->old.ino = 0;
        return volume_drop_acls(self->volume, current->ino);
    }
    int error = 0;
    if (current->old.ino != 0)
        error = volume_unlink(self->volume, volume_cursor_modify(&self->cursor), current->name);
    return error < 0 ? error : make_as(self, current->name, false);
}

static int begin_root(struct import_sink *self)
{
    if (!S_ISDIR(self->current.entry.attr.mode) || self->current.entry.hard_link.length > 0)
        return -EISDIR;
    self->current.ino = self->cursor.root;
    /* The cursor must not put back times that this entry replaces. */
    const int error = volume_cursor_leave(&self->cursor);
    return error < 0 ? error : volume_drop_acls(self->volume, self->current.ino);
}

static int begin_named(struct import_sink *self)
{
    struct current_entry *current = &self->current;
    struct volume_attr *attr = &current->entry.attr;
    struct slice parent;
    current->name = path_split(current->entry.path, &parent);
    int error = current->entry.hard_link.length > 0 ? find_linked(self) : 0;
    if (error == 0)
        error = volume_cursor_go(&self->cursor, parent, true);
    if (error < 0)
        return error;
    error = look_up(&self->cursor, current->name, &current->old);
    if (error < 0 && error != -ENOENT)
        return error;
    if (current->linked.ino != 0) {
        attr->mode = S_IFREG | (attr->mode & ALLPERMS);
        return attr->size > 0 ? make_partial(self, false) : 0;
    }
    if (S_ISDIR(attr->mode))
        return begin_directory(self);
    if (current->old.ino != 0 || (S_ISREG(attr->mode) && attr->size > 0))
        return make_partial(self, false);
    return make_as(self, current->name, false);
}

static int begin_entry(struct sink *sink, const struct transfer_entry *entry)
{
    struct import_sink *self = self_of(sink);
    self->current.entry = *entry;
    return refuse_or_fail(self, entry->path.length > 0 ? begin_named(self) : begin_root(self));
}

static int store_data(struct sink *sink, uint64_t offset, struct slice bytes)
{
    struct import_sink *self = self_of(sink);
    struct current_entry *current = &self->current;
    for (size_t at = 0, done = 0; !current->refused && at < bytes.length; at += done) {
        const struct slice rest = slice_of(bytes.data + at, bytes.length - at);
        const int error = volume_write(self->volume, current->ino, offset + at, rest, &done);
        if (error < 0)
            return refuse_or_fail(self, error);
    }
    current->written = offset + bytes.length;
    return 0;
}

static int store_xattr(struct sink *sink, struct slice name, struct slice value)
{
    struct import_sink *self = self_of(sink);
    const struct current_entry *current = &self->current;
    if (current->refused || current->ino == 0)
        return 0;
    const uint64_t ino = current->linked.ino != 0 ? current->linked.ino : current->ino;
    const int error = volume_setxattr(self->volume, ino, name, value, 0);
    if (cause_of(error) == NULL)
        return error;
    tell_refused_xattr(self->listener, current->entry.path, name, error);
    return 0;
}

static int set_attributes(struct import_sink *self)
{
    const struct current_entry *current = &self->current;
    const struct volume_attr *attr = &current->entry.attr;
    uint32_t which =
        VOLUME_SET_UID | VOLUME_SET_GID | VOLUME_SET_ATIME | VOLUME_SET_MTIME | VOLUME_SET_CTIME;
    if (!S_ISLNK(attr->mode))
        which |= VOLUME_SET_MODE;
    struct volume_attr after;
    return volume_setattr(self->volume, current->ino, which, attr, &after);
}

static int set_size(struct import_sink *self, uint64_t size)
{
    struct volume_attr attr = {.size = size};
    return volume_setattr(self->volume, self->current.ino, VOLUME_SET_SIZE, &attr, &attr);
}

static int add_last_hole(struct import_sink *self)
{
    const struct volume_attr *attr = &self->current.entry.attr;
    return S_ISREG(attr->mode) && self->current.written != attr->size ? set_size(self, attr->size)
                                                                      : 0;
}

static int take_name(struct import_sink *self)
{
    struct current_entry *current = &self->current;
    int error = 0;
    if (current->made_name.length > 0 && !slice_equal(current->made_name, current->name)) {
        const struct volume_caller nobody = {0};
        const uint64_t parent = volume_cursor_modify(&self->cursor);
        if (S_ISDIR(current->old.mode))
            error = volume_rmdir(self->volume, parent, current->name);
        if (error == 0)
            error = volume_rename(self->volume, &nobody, parent, current->made_name, parent,
                                  current->name, 0);
    }
    if (error == 0)
        current->made_name = slice_empty();
    return error;
}

/* The data of a hard link is whole by now, so it may replace that of the linked inode. */
static int move_data_to_linked(struct import_sink *self)
{
    struct current_entry *current = &self->current;
    const uint64_t spare = current->ino;
    int error = add_last_hole(self);
    current->ino = current->linked.ino;
    current->written = 0;
    if (error == 0)
        error = set_size(self, 0);
    if (error == 0)
        error = volume_send_data(self->volume, spare, &self->sink);
    if (error == 0)
        error = add_last_hole(self);
    if (error == 0)
        error = set_attributes(self);
    current->ino = spare;
    current->linked.ctime = current->entry.attr.ctime;
    return first_error(error, drop_made_name(self));
}

static int end_link(struct import_sink *self)
{
    struct current_entry *current = &self->current;
    int error = current->ino != 0 ? move_data_to_linked(self) : 0;
    if (error < 0 || current->old.ino == current->linked.ino)
        return error;
    error = current->old.ino != 0 ? make_partial(self, true) : make_as(self, current->name, true);
    if (error == 0)
        error = take_name(self);
    struct volume_attr after;
    if (error == 0)
        error = volume_setattr(self->volume, current->linked.ino, VOLUME_SET_CTIME,
                               &current->linked, &after);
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
    const struct current_entry *current = &self->current;
    int error = 0;
    whole = whole || S_ISDIR(current->entry.attr.mode);
    if (!current->refused && whole)
        error = refuse_or_fail(self, current->linked.ino != 0 ? end_link(self) : end_inode(self));
    const int outcome = current->refused || !whole ? ENTRY_MISSING : 0;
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

int import_sink_create(struct volume *volume, uint64_t root,
                       const struct transfer_listener *listener, struct sink **out)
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
