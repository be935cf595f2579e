/* The bytes under an archive reader: from a file or pipe, decompressed, checked to the end. */
#ifndef FS_TRANSFER_ARCHIVE_INPUT_H
#define FS_TRANSFER_ARCHIVE_INPUT_H

#include <archive.h>

#include "fs/transfer/common.h"

struct archive_input;

/* Borrows `fd`. Returns NULL without memory. */
struct archive_input *archive_input_create(int fd);
/* Teaches a new reader the formats and opens it on the input. Returns libarchive's status. */
int archive_input_attach(struct archive_input *input, struct archive *reader);
/* As archive_read_next_header(). */
int archive_input_next_header(struct archive_input *input, struct archive *reader,
                              struct archive_entry **out);
/* Right after that, for tar: replaces what `out` holds with all the blocks that it has read. */
void archive_input_tar_headers(const struct archive_input *input, struct archive *reader,
                               struct writer *out);
/* Whether the format is one whose names libarchive can only give by converting them. */
bool archive_input_has_unicode_names(const struct archive_input *input);
/* Once the reader has met the end: reads the rest, and returns what is wrong, or NULL. */
const char *archive_input_check_end(struct archive_input *input, struct archive *reader);
/* Why the input failed, or NULL if it has not. */
const char *archive_input_failure(const struct archive_input *input);
/* The bytes of the name in the zip header that the reader has just passed; empty on failure. */
struct slice archive_input_zip_name(struct archive_input *input, struct archive *reader);
/* After the reader is freed. */
void archive_input_destroy(struct archive_input *input);

#endif
