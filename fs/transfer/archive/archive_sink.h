/* A sink that writes a tar archive. It borrows `fd` and the listener. */
#ifndef FS_TRANSFER_ARCHIVE_ARCHIVE_SINK_H
#define FS_TRANSFER_ARCHIVE_ARCHIVE_SINK_H

#include "fs/transfer/archive/compressor.h"
#include "fs/transfer/transfer.h"

/*
 * Writes a pax stream. Sockets are left out with a warning. An entry that is not whole ends the
 * transfer with -ECANCELED, and without finish() the stream ends so that tar calls it truncated.
 * Entries must announce their xattrs, and those holes that are to stay holes.
 */
int archive_sink_create(int fd, enum compressor_kind compression,
                        const struct transfer_listener *listener, struct sink **out);

#endif
