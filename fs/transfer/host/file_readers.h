/* Reads the nodes of a walk that are not directories: on several threads, and linked files once. */
#ifndef FS_TRANSFER_HOST_FILE_READERS_H
#define FS_TRANSFER_HOST_FILE_READERS_H

#include "fs/transfer/host/host_node.h"

struct file_readers;

/* `reader` is the walking thread's own. */
int file_readers_create(const struct walk_options *options, struct host_reader *reader,
                        struct file_readers **out);
/* Notes a name in the directory that is the reader's path. `type` is as in st_mode. */
int file_readers_add(struct file_readers *readers, int directory, const char *name, uint32_t type);
/* Before the reader's path changes. */
int file_readers_flush(struct file_readers *readers, int directory);
/* Waits for the threads, and then sends the files that have several names. */
int file_readers_finish(struct file_readers *readers, int root);
void file_readers_destroy(struct file_readers *readers);

#endif
