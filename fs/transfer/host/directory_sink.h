/* A sink that fills a directory of the host. It borrows `fd` and the listener. */
#ifndef FS_TRANSFER_HOST_DIRECTORY_SINK_H
#define FS_TRANSFER_HOST_DIRECTORY_SINK_H

#include <sys/stat.h>

#include "fs/transfer/transfer.h"

/*
 * Extracts into an open directory as `tar -p` does, but follows no symlink at all. It never
 * replaces the file `keep`. It refuses hard links that bring data.
 */
int directory_sink_create(int fd, const struct stat *keep, const struct transfer_listener *listener,
                          struct sink **out);

#endif
