#include "fs/transfer/image/overlay.h"

#include <sys/stat.h>

#include "fs/transfer/image/volume_source.h"

struct overlay {
    struct sink sink;
    struct volume *volume;
    uint64_t onto;
    struct volume_attr attr;
};

static int set(const struct overlay *self, uint32_t which, const struct volume_attr *values)
{
    struct volume_attr after;
    return volume_setattr(self->volume, self->onto, which, values, &after);
}

static int remove_xattr(const struct overlay *self, const char *name)
{
    return volume_removexattr(self->volume, self->onto, slice_of_string(name));
}

static int clear(struct sink *sink, const struct transfer_entry *entry)
{
    struct overlay *self = (struct overlay *)sink;
    self->attr = entry->attr;
    if (!S_ISDIR(entry->attr.mode))
        return set(self, VOLUME_SET_SIZE, &(struct volume_attr){0});
    const int error = remove_xattr(self, VOLUME_ACCESS_ACL);
    return error < 0 ? error : remove_xattr(self, VOLUME_DEFAULT_ACL);
}

static int copy_data(struct sink *sink, uint64_t offset, struct slice bytes)
{
    const struct overlay *self = (struct overlay *)sink;
    int error = 0;
    for (size_t at = 0, done = 0; error == 0 && at < bytes.length; at += done)
        error = volume_write(self->volume, self->onto, offset + at,
                             slice_of(bytes.data + at, bytes.length - at), &done);
    return error;
}

static int copy_xattr(struct sink *sink, struct slice name, struct slice value)
{
    const struct overlay *self = (struct overlay *)sink;
    return volume_setxattr(self->volume, self->onto, name, value, 0);
}

static int copy_attributes(struct sink *sink, bool whole)
{
    const struct overlay *self = (struct overlay *)sink;
    const uint32_t which = VOLUME_SET_MODE | VOLUME_SET_UID | VOLUME_SET_GID | VOLUME_SET_ATIME |
                           VOLUME_SET_MTIME | VOLUME_SET_CTIME;
    if (!whole)
        return ENTRY_MISSING;
    return set(self, S_ISDIR(self->attr.mode) ? which : which | VOLUME_SET_SIZE, &self->attr);
}

int overlay_inode(struct volume *volume, uint64_t ino, uint64_t onto, struct slice path,
                  const struct transfer_listener *listener)
{
    static const struct sink_ops ops = {
        .begin = clear, .data = copy_data, .xattr = copy_xattr, .end = copy_attributes};
    struct overlay self = {.sink.ops = &ops, .volume = volume, .onto = onto};
    return volume_send_inode(volume, ino, path, listener, &self.sink);
}
