/* Reads a zip from a file. Its entries come out of a libarchive reader, like those of any format.
 */
#ifndef FS_TRANSFER_ZIP_ZIP_READER_H
#define FS_TRANSFER_ZIP_ZIP_READER_H

#include <archive.h>

#include "fs/transfer/common.h"

struct zip_reader;

/* Borrows `fd`. Returns NULL without memory. */
struct zip_reader *zip_reader_create(int fd);
/*
 * Opens a new libarchive reader on the zip. If the file has no zip in it, this returns
 * ARCHIVE_FATAL, and zip_reader_failure() stays NULL.
 */
int zip_reader_attach(struct zip_reader *zip, struct archive *reader);
/* As archive_read_next_header(), but the header's path means nothing. */
int zip_reader_next_header(struct zip_reader *zip, struct archive *reader,
                           struct archive_entry **out);
/* The path of that entry, which lasts until the next. */
struct slice zip_reader_path(const struct zip_reader *zip);
/* Why reading cannot continue, or NULL if it can. */
const char *zip_reader_failure(struct zip_reader *zip);
/* Which of the filter's entries were passed over, why, and what to do; NULL if there are none. */
const char *zip_reader_omissions(struct zip_reader *zip, const struct transfer_filter *filter);
/* Call it after the libarchive reader has been freed. */
void zip_reader_destroy(struct zip_reader *zip);

#endif
