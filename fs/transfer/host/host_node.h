/* Reads single nodes of the host for a walk. */
#ifndef FS_TRANSFER_HOST_HOST_NODE_H
#define FS_TRANSFER_HOST_HOST_NODE_H

#include <linux/limits.h>
#include <sys/stat.h>

#include "fs/transfer/common.h"
#include "fs/transfer/host/walk.h"

/* The state and buffers of one reading thread. */
struct host_reader {
    const struct transfer_listener *listener;
    struct sink *sink;
    struct writer path; /* of the current node; a NUL follows its last byte */
    uint8_t buffer[1 << 20];
    char xattr_names[XATTR_LIST_MAX];
};

/* Cuts the reader's path to `length` bytes, and appends `name` unless that is empty. */
int host_set_path(struct host_reader *reader, size_t length, struct slice name);

/* These tell the listener of a problem with the current node, and return ENTRY_MISSING. */
int host_problem(struct host_reader *reader, const char *cause);
int host_unreadable(struct host_reader *reader, int number);
int host_changed(struct host_reader *reader);

/* Opens for reading, leaving the access time alone where that is allowed. As openat(). */
int host_open(int directory, const char *name, int flags);
/*
 * Opens a node of this type without any effect on it, and gets its status. Returns the descriptor,
 * or -1 after telling the listener of a problem.
 */
int host_open_node(struct host_reader *reader, int directory, const char *name, uint32_t type,
                   struct stat *status);
bool host_is_unchanged(int fd, const struct stat *before);
/* Sends an open node, without its children. Gives 0, ENTRY_MISSING or the sink's error. */
int host_send(struct host_reader *reader, int fd, const struct stat *status);

#endif
