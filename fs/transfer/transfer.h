/*
 * A transfer copies a tree from a source, such as an archive, to a sink, such as a volume. This is
 * the interface between the two.
 *
 * A source sends entries in any order, as an archive has them: parents may come late or never, and
 * a later entry replaces an earlier one of the same path. For each entry it calls begin(), then
 * data() for a regular file, then xattr(), then end(). A negative errno value from any call ends
 * the transfer. Trouble with a single entry does not: whichever side meets it tells the listener.
 */
#ifndef FS_TRANSFER_TRANSFER_H
#define FS_TRANSFER_TRANSFER_H

#include "fs/volume/volume.h"

/* Hears how a transfer is going. Each function may be called from several threads at once. */
struct transfer_listener {
    /* An entry that did not arrive as it should. The transfer goes on. */
    void (*problem)(void *context, struct slice path, const char *cause);
    /* Gives the entries and bytes sent since the last call. May be NULL. */
    void (*progress)(void *context, uint64_t entries, uint64_t bytes);
    /*
     * Something was left out because the destination cannot represent it. That is not a failure.
     * May be NULL.
     */
    void (*warning)(void *context, struct slice path, const char *cause);
    void *context;
};

/*
 * Chooses the entries that a source sends. It takes the parents of all that it takes, so a source
 * need not look below a directory that it leaves out. Several threads may ask at once.
 */
struct transfer_filter {
    bool (*takes)(void *context, struct slice path); /* NULL takes everything */
    void *context;
};

static inline bool filter_takes(const struct transfer_filter *filter, struct slice path)
{
    return filter->takes == NULL || filter->takes(filter->context, path);
}

/* The owner of all that a sink makes, in place of the entries' own. */
struct transfer_owner {
    bool given;
    uint32_t uid;
    uint32_t gid;
};

struct data_run {
    uint64_t offset;
    uint64_t length;
};

/*
 * A path consists of names that are valid in a volume, joined by single slashes, with no slash at
 * either end. The root's path is empty. Sources guarantee this form, so a path has no "." or "..".
 * It may be of any length. The slices stay valid until end().
 */
struct transfer_entry {
    struct slice path;
    struct slice symlink; /* its target */
    /*
     * If not empty, the entry is another name for the file that now has this path. `attr` is then
     * ignored unless its size is not 0, as in cpio. In that case data follows, and replaces the
     * file's contents under all of its names.
     */
    struct slice hard_link;
    struct volume_attr attr; /* all but `ino`, `blocks` and `links` */
    /*
     * A source that knows a file's holes beforehand may say where its data will come. The runs
     * rise, and start and end at multiples of 512 or at the size.
     */
    bool sparse;
    const struct data_run *runs;
    size_t run_count;
    /*
     * A source may also list the xattrs that will come: a writer_string() for each name and value.
     */
    struct slice xattrs;
};

enum {
    ENTRY_MISSING = 1 /* see end() */
};

struct sink;

struct sink_ops {
    int (*begin)(struct sink *sink, const struct transfer_entry *entry);
    /* Offsets rise and stay within the size; what they skip is a hole. */
    int (*data)(struct sink *sink, uint64_t offset, struct slice bytes);
    /* ACLs come as the xattrs that Linux gives. */
    int (*xattr)(struct sink *sink, struct slice name, struct slice value);
    /*
     * `whole` is false if the source could not read all of the entry, which must then not look
     * complete. Returns ENTRY_MISSING if the entry did not arrive. Its path may then still lead to
     * an older file, so the source must not use it as the target of a hard link.
     */
    int (*end)(struct sink *sink, bool whole);
    /*
     * Makes a sink through which another thread sends to the same place, until it is destroyed.
     * NULL if only one thread may send.
     */
    int (*fork)(struct sink *sink, struct sink **out);
    /* After the last entry, and after all forks are gone. */
    int (*finish)(struct sink *sink);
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

#endif
