/* Reads the nodes of a walk that are not directories: on several threads, and linked files once. */
#ifndef FS_TRANSFER_HOST_FILE_READERS_H
#define FS_TRANSFER_HOST_FILE_READERS_H

#include "fs/transfer/host/host_node.h"

struct leaves;

/* `reader` is the walking thread's own. */
int leaves_create(const struct walk_options *options, struct host_reader *reader,
                  struct leaves **out);
/* Notes a name in the directory that is the reader's path. `type` is as in st_mode. */
int leaves_add(struct leaves *leaves, int directory, const char *name, uint32_t type);
/* Before the reader's path changes. */
int leaves_flush(struct leaves *leaves, int directory);
/* Waits for the threads, and then sends the files that have several names. */
int leaves_finish(struct leaves *leaves, int root);
void leaves_destroy(struct leaves *leaves);

#endif
