/* Reads single nodes of the host for a walk. Functions return what walk_directory() does. */
#ifndef FS_TRANSFER_HOST_NODE_H
#define FS_TRANSFER_HOST_NODE_H

#include <linux/limits.h>
#include <sys/stat.h>

#include "engine/base/bytes.h"
#include "fs/transfer/walk.h"

struct host_reader {
    const struct walk_options *options;
    struct sink *sink;
    struct walk_totals totals;
    struct writer path; /* of the node in hand, for messages; a NUL follows its last byte */
    uint8_t buffer[1 << 20];
    char xattr_names[XATTR_LIST_MAX];
};

/* Reports the node in hand. Returns 0, since the walk goes on. */
int host_problem(struct host_reader *reader, const char *cause);
/* The same for a call that failed with this errno value. */
int host_unreadable(struct host_reader *reader, int number);

/* Opens for reading, leaving the access time alone where that is allowed. As openat(). */
int host_open(int directory, const char *name, int flags);

/* Sends the whole of a node that is not a directory. */
int host_send_leaf(struct host_reader *reader, int directory, const char *name,
                   const struct stat *status);

/* The two ends of any node; `status` is from before it was read. */
int host_begin(struct host_reader *reader, const char *name, const struct stat *status,
               struct slice target);
int host_end(struct host_reader *reader, int fd, const struct stat *status);

#endif
