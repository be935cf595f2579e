/* A sink that fills a directory of the host. It borrows `fd` and the listener. */
#ifndef FS_TRANSFER_HOST_DIRECTORY_SINK_H
#define FS_TRANSFER_HOST_DIRECTORY_SINK_H

#include <sys/stat.h>

#include "fs/transfer/transfer.h"

/*
 * Extracts into an open directory as `tar -p` does, but follows no symlink at all. It never
 * replaces the file that `keep` identifies. It refuses a hard link that carries data, as one from
 * cpio can.
 */
int directory_sink_create(int fd, const struct stat *keep, const struct transfer_listener *listener,
                          struct sink **out);

#endif
