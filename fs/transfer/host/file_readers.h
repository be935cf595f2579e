/*
 * Reads everything in a walk that is not a directory, and sends it to the sink. Several threads do
 * the reading. A file with several names is read only once.
 */
#ifndef FS_TRANSFER_HOST_FILE_READERS_H
#define FS_TRANSFER_HOST_FILE_READERS_H

#include "fs/transfer/host/host_node.h"

struct file_readers;

/* `reader` belongs to the thread that walks the tree, which makes all of the calls below. */
int file_readers_create(const struct walk_options *options, struct host_reader *reader,
                        struct file_readers **out);
/*
 * Queues a name in `directory`, which must be the reader's current path. `type` is as in st_mode.
 */
int file_readers_add(struct file_readers *readers, int directory, const char *name, uint32_t type);
/* Passes on the queued names to be read. Call it before the reader's path changes. */
int file_readers_flush(struct file_readers *readers, int directory);
/* Waits for the threads, and then sends the files that have several names. */
int file_readers_finish(struct file_readers *readers, int root);
void file_readers_destroy(struct file_readers *readers);

#endif
