/* The sinks that take a tree out of phfs. Both borrow `fd` and the listener. */
#ifndef FS_TRANSFER_EXPORT_H
#define FS_TRANSFER_EXPORT_H

#include <sys/stat.h>

#include "fs/transfer/compressor.h"
#include "fs/transfer/transfer.h"

/*
 * Writes a pax stream. Sockets are left out with a warning. An entry that is not whole ends the
 * transfer with -ECANCELED, and without finish() the stream ends so that tar calls it truncated.
 * Entries must announce their xattrs, and those holes that are to stay holes.
 */
int archive_sink_create(int fd, enum compressor_kind compression, const struct listener *listener,
                        struct sink **out);

/*
 * Extracts into an open directory as `tar -p` does, but follows no symlink at all. It never
 * replaces the file `keep`. It refuses hard links that bring data.
 */
int directory_sink_create(int fd, const struct stat *keep, const struct listener *listener,
                          struct sink **out);

#endif
