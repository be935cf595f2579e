/*
 * A source that reads an archive from a file or a pipe: tar, cpio, zip and libarchive's other
 * formats. Names stay the bytes they are, in any locale. For tar, memory does not grow with the
 * number of entries.
 *
 * If the archive as a whole is bad, that is told as a problem whose path is `name`, and the
 * function returns -EBADMSG.
 */
#ifndef FS_TRANSFER_ARCHIVE_ARCHIVE_SOURCE_H
#define FS_TRANSFER_ARCHIVE_ARCHIVE_SOURCE_H

#include "fs/transfer/transfer.h"

struct archive_source;

/*
 * Reads the first header, so that input which is not an archive fails before a sink is made.
 * Borrows `fd`, `name` and `listener`.
 */
int archive_source_open(int fd, const char *name, const struct transfer_listener *listener,
                        struct archive_source **out);
/* Sends every entry. Call it only once. It does not call the sink's finish(). */
int archive_send(struct archive_source *source, struct sink *sink);
void archive_source_close(struct archive_source *source);

#endif
