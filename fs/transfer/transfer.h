/*
 * The seam between reading a tree from somewhere and putting it somewhere.
 *
 * A source sends entries in any order, as an archive has them: parents may come late or never, and
 * a later entry replaces an earlier one of its path. For each it calls begin(), then data() for a
 * regular file, then xattr(), then end(). A negative errno value from any call ends the transfer.
 * Trouble with one entry is instead told to the listener, by whichever side meets it.
 */
#ifndef FS_TRANSFER_TRANSFER_H
#define FS_TRANSFER_TRANSFER_H

#include "fs/volume/volume.h"

/* All may be called from several threads at once. */
struct transfer_listener {
    /* An entry that did not arrive as it should. The transfer goes on. */
    void (*problem)(void *context, struct slice path, const char *cause);
    /* So many more entries and bytes have been sent. May be NULL. */
    void (*progress)(void *context, uint64_t entries, uint64_t bytes);
    /* Something was left out that the other side has no place for. No failure; may be NULL. */
    void (*warning)(void *context, struct slice path, const char *cause);
    void *context;
};

struct data_run {
    uint64_t offset;
    uint64_t length;
};

/*
 * A path is names that a volume can hold, joined by single slashes, with none at either end; the
 * root's is empty. Sources see to that, so a path has no "." or "..". It may be of any length.
 * The slices last until end().
 */
struct transfer_entry {
    struct slice path;
    struct slice symlink; /* its target */
    /*
     * If not empty, the entry is another name for what has this path by now. `attr` then counts
     * only if its size is not 0, as in cpio: data follows, and replaces that of all the names.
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
    /* Likewise it may give the xattrs that will come: a writer_string() for each name and value. */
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
     * Without `whole` the source could not read all of it, and it must not pass for good. Gives
     * ENTRY_MISSING if it did not arrive. Its path may then still lead to an older file, so it is
     * no target for a hard link.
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
