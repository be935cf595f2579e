/*
 * The seam between reading a tree from somewhere and storing it.
 *
 * A source describes its tree depth first. For each node it calls begin(); then data() for a
 * regular file, or the same sequence for each child of a directory; then xattr(); then end(). The
 * first node is the root. A negative errno value from any call ends the transfer.
 */
#ifndef FS_TRANSFER_SINK_H
#define FS_TRANSFER_SINK_H

#include "fs/volume/volume.h"

struct sink_node {
    struct slice name; /* empty for the root */
    struct slice target;
    /* Non-directories with equal `filesystem` and `attr.ino` are hard links to one file. */
    uint64_t filesystem;
    struct volume_attr attr;
};

enum {
    SINK_LINKED = 1
};

struct sink;

struct sink_ops {
    /* Returns SINK_LINKED for another name of a known file; that node is then complete. */
    int (*begin)(struct sink *sink, const struct sink_node *node);
    /* Offsets rise, and what they skip is a hole. */
    int (*data)(struct sink *sink, uint64_t offset, struct slice bytes);
    int (*xattr)(struct sink *sink, struct slice name, struct slice value);
    int (*end)(struct sink *sink, const struct volume_attr *attr);
    void (*destroy)(struct sink *sink);
};

/* The first member of each kind of sink. */
struct sink {
    const struct sink_ops *ops;
};

static inline void sink_destroy(struct sink *sink)
{
    if (sink != NULL)
        sink->ops->destroy(sink);
}

/* A sink that fills an empty volume through its ordinary calls, and borrows it meanwhile. */
int volume_sink_create(struct volume *volume, struct sink **out);

#endif
