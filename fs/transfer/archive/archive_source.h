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

struct archive_options {
    /*
     * If it takes a hard link and not its target, the archive is read a second time for the
     * contents. Where that cannot be done, as in a pipe, the link is a problem.
     */
    struct transfer_filter filter;
    bool ignores_zeros; /* a tar goes on past its end mark */
};

/*
 * Reads the first header, so that input which is not an archive fails before a sink is made.
 * Borrows `fd`, `name` and `listener`.
 */
int archive_source_open(int fd, const char *name, const struct archive_options *options,
                        const struct transfer_listener *listener, struct archive_source **out);
bool archive_source_is_compressed(const struct archive_source *source);
/* Before it is sent. Anything that starts with zeros passes for an empty tar. */
bool archive_source_is_empty(const struct archive_source *source);
/* Sends every entry. Call it only once. It does not call the sink's finish(). */
int archive_send(struct archive_source *source, struct sink *sink);
void archive_source_close(struct archive_source *source);

#endif
