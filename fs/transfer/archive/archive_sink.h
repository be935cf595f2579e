/* A sink that writes a tar archive. It borrows `fd` and the listener. */
#ifndef FS_TRANSFER_ARCHIVE_ARCHIVE_SINK_H
#define FS_TRANSFER_ARCHIVE_ARCHIVE_SINK_H

#include "fs/transfer/archive/compressor.h"
#include "fs/transfer/transfer.h"

/*
 * Writes a pax stream. Sockets are left out with a warning. An entry that could not be read whole
 * ends the transfer with -ECANCELED. If finish() is not called, the stream ends in a way that tar
 * reports as truncated.
 *
 * A tar header precedes the data, so each entry must list its xattrs in begin(), and also its data
 * runs if its holes are to stay holes.
 */
int archive_sink_create(int fd, enum compressor_kind compression,
                        const struct transfer_listener *listener, struct sink **out);

#endif
