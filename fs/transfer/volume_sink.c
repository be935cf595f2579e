#include <errno.h>
#include <search.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "engine/base/bytes.h"
#include "fs/transfer/sink.h"

/* A file with names still to come. It keeps one hold on its inode. */
struct linked_file {
    uint64_t filesystem;
    uint64_t source_ino;
    uint64_t ino;
    uint64_t names_left;
};

struct open_node {
    uint64_t ino;
    uint64_t written; /* where the data so far ends */
    bool stays_held;  /* it is the root, or a linked_file has taken its hold */
};

struct volume_sink {
    struct sink sink;
    struct volume *volume;
    struct open_node *nodes; /* begun and not ended, from the root down */
    size_t depth;
    size_t capacity;
    void *linked_files; /* a tsearch() tree */
};

static struct volume_sink *self_of(struct sink *sink)
{
    return (struct volume_sink *)sink;
}

static struct open_node *current(const struct volume_sink *self)
{
    return &self->nodes[self->depth - 1];
}

static int compare_files(const void *left, const void *right)
{
    const struct linked_file *a = left;
    const struct linked_file *b = right;
    if (a->filesystem != b->filesystem)
        return a->filesystem < b->filesystem ? -1 : 1;
    return (a->source_ino > b->source_ino) - (a->source_ino < b->source_ino);
}

static void drop_file(struct volume_sink *self, struct linked_file *file)
{
    tdelete(file, &self->linked_files, compare_files);
    volume_forget(self->volume, file->ino, 1);
    free(file);
}

static int remember_file(struct volume_sink *self, const struct sink_node *node)
{
    struct linked_file *file = malloc(sizeof *file);
    if (file == NULL)
        return -ENOMEM;
    *file = (struct linked_file){.filesystem = node->filesystem,
                                 .source_ino = node->attr.ino,
                                 .ino = current(self)->ino,
                                 .names_left = node->attr.links - 1};
    if (tsearch(file, &self->linked_files, compare_files) == NULL) {
        free(file);
        return -ENOMEM;
    }
    current(self)->stays_held = true;
    return 0;
}

static int add_name(struct volume_sink *self, struct linked_file *file,
                    const struct sink_node *node)
{
    struct volume_attr attr;
    int error = volume_link(self->volume, file->ino, current(self)->ino, node->name, &attr);
    if (error < 0)
        return error;
    error = volume_setattr(self->volume, file->ino, VOLUME_SET_CTIME, &node->attr, &attr);
    volume_forget(self->volume, file->ino, 1);
    if (--file->names_left == 0)
        drop_file(self, file);
    return error < 0 ? error : SINK_LINKED;
}

static int make_node(struct volume_sink *self, const struct sink_node *node)
{
    const struct volume_caller owner = {.uid = node->attr.uid, .gid = node->attr.gid};
    const struct volume_new what = {.mode = node->attr.mode,
                                    .device_major = node->attr.device_major,
                                    .device_minor = node->attr.device_minor,
                                    .target = node->target};
    struct volume_attr made;
    const int error =
        volume_make(self->volume, &owner, current(self)->ino, node->name, &what, &made);
    if (error == 0)
        self->nodes[self->depth++] = (struct open_node){.ino = made.ino};
    return error;
}

static int begin_node(struct sink *sink, const struct sink_node *node)
{
    struct volume_sink *self = self_of(sink);
    int error = array_reserve(&self->nodes, &self->capacity, self->depth + 1, sizeof *self->nodes);
    if (error < 0)
        return error;
    if (self->depth == 0) {
        self->nodes[self->depth++] = (struct open_node){.ino = VOLUME_ROOT, .stays_held = true};
        return 0;
    }
    if (S_ISDIR(node->attr.mode) || node->attr.links <= 1)
        return make_node(self, node);

    const struct linked_file wanted = {.filesystem = node->filesystem,
                                       .source_ino = node->attr.ino};
    struct linked_file *const *known = tfind(&wanted, &self->linked_files, compare_files);
    if (known != NULL)
        return add_name(self, *known, node);
    error = make_node(self, node);
    return error < 0 ? error : remember_file(self, node);
}

static int store_data(struct sink *sink, uint64_t offset, struct slice bytes)
{
    struct volume_sink *self = self_of(sink);
    struct open_node *node = current(self);
    for (size_t at = 0, done = 0; at < bytes.length; at += done) {
        const struct slice rest = slice_of(bytes.data + at, bytes.length - at);
        const int error = volume_write(self->volume, node->ino, offset + at, rest, &done);
        if (error < 0)
            return error;
    }
    node->written = offset + bytes.length;
    return 0;
}

static int store_xattr(struct sink *sink, struct slice name, struct slice value)
{
    struct volume_sink *self = self_of(sink);
    return volume_setxattr(self->volume, current(self)->ino, name, value, 0);
}

/* Contents, children, ACLs and a setgid parent all disturb attributes, so those come last. */
static int end_node(struct sink *sink, const struct volume_attr *attr)
{
    struct volume_sink *self = self_of(sink);
    const struct open_node node = self->nodes[--self->depth];
    uint32_t which =
        VOLUME_SET_UID | VOLUME_SET_GID | VOLUME_SET_ATIME | VOLUME_SET_MTIME | VOLUME_SET_CTIME;
    if (!S_ISLNK(attr->mode))
        which |= VOLUME_SET_MODE;
    if (S_ISREG(attr->mode) && node.written != attr->size)
        which |= VOLUME_SET_SIZE;
    struct volume_attr result;
    const int error = volume_setattr(self->volume, node.ino, which, attr, &result);
    if (!node.stays_held)
        volume_forget(self->volume, node.ino, 1);
    return error;
}

static void destroy(struct sink *sink)
{
    struct volume_sink *self = self_of(sink);
    for (; self->depth > 0; self->depth--) {
        if (!current(self)->stays_held)
            volume_forget(self->volume, current(self)->ino, 1);
    }
    /* A tree's node starts with the pointer to its item. */
    while (self->linked_files != NULL)
        drop_file(self, *(struct linked_file **)self->linked_files);
    free(self->nodes);
    free(self);
}

int volume_sink_create(struct volume *volume, struct sink **out)
{
    static const struct sink_ops ops = {.begin = begin_node,
                                        .data = store_data,
                                        .xattr = store_xattr,
                                        .end = end_node,
                                        .destroy = destroy};
    struct volume_sink *self = calloc(1, sizeof *self);
    if (self == NULL)
        return -ENOMEM;
    self->sink.ops = &ops;
    self->volume = volume;
    *out = &self->sink;
    return 0;
}
