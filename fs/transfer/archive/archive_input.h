/*
 * Feeds a libarchive reader from a file or a pipe. It decompresses the bytes, and checks them to
 * the end of the stream.
 */
#ifndef FS_TRANSFER_ARCHIVE_ARCHIVE_INPUT_H
#define FS_TRANSFER_ARCHIVE_ARCHIVE_INPUT_H

#include <archive.h>
#include <locale.h>

#include "fs/transfer/common.h"

struct archive_input;

/* Borrows `fd`. With `ignores_zeros`, a tar goes on past end marks. Returns NULL without memory. */
struct archive_input *archive_input_create(int fd, bool ignores_zeros);
/* Makes and opens a reader, which the input owns. Returns libarchive's status. */
int archive_input_open(struct archive_input *input, struct archive **out);
bool archive_input_is_compressed(const struct archive_input *input);
/* The locale in which that reader must be called. */
locale_t archive_input_locale(const struct archive_input *input);
/* As archive_read_next_header(). */
int archive_input_next_header(struct archive_input *input, struct archive *reader,
                              struct archive_entry **out);
/* The path of that entry, as bytes; empty if it has none. */
struct slice archive_input_path(const struct archive_input *input, struct archive_entry *header);
/*
 * For tar and lha: replaces the contents of `out` with the raw headers of the current entry. Call
 * it right after archive_input_next_header().
 */
void archive_input_headers(const struct archive_input *input, struct archive *reader,
                           struct writer *out);
/*
 * Once the reader has met the end: reads the rest, and returns what is wrong, or NULL. An entry
 * that had to be passed over counts only if the filter takes it.
 */
const char *archive_input_check_end(struct archive_input *input, struct archive *reader,
                                    const struct transfer_filter *filter);
/* Why the input failed, or NULL if it has not. */
const char *archive_input_failure(const struct archive_input *input);
void archive_input_destroy(struct archive_input *input);

#endif
