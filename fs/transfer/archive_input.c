/*
 * A stream passes through zlib if it is gzip, whose checksum libarchive ignores; then through a
 * libarchive reader that only decompresses; and then to the reader of the format. That one stops at
 * the archive's end mark, and the separate stages let us read on to the compressor's own checks.
 *
 * Formats with a directory at their end are read from a file instead, into which a pipe is copied.
 */
#include "fs/transfer/archive_input.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>
#include <zlib.h>

#include "fs/transfer/tar_header.h"

enum {
    BUFFER_BYTES = 256 << 10, /* more than a zip header and a symlink take */
    MAGIC_BYTES = 4,
    GZIP_ONLY = 16, /* added to zlib's window bits */
    ZIP_HEADER_BYTES = 30,
    ZIP_NAME_LENGTH_AT = 26,
    ZIP_EXTRA_LENGTH_AT = 28,
};

static const char zip_magic[] = "PK\3\4";

struct file_format {
    const char *magic;
    int (*support)(struct archive *reader);
    bool unicode_names;
};

static const struct file_format file_formats[] = {
    {zip_magic, archive_read_support_format_zip_seekable, false},
    {"PK\5\6", archive_read_support_format_zip_seekable, false},
    {"7z\xbc\xaf", archive_read_support_format_7zip, true},
    {"MSCF", archive_read_support_format_cab, true},
    {"xar!", archive_read_support_format_xar, true},
    {"Rar!\x1a\7\1", archive_read_support_format_rar5, true},
    {"Rar!", archive_read_support_format_rar, true},
};

/* Not mtree, which takes any text for a list of files, nor ar, whose tables pass for entries. */
static int (*const stream_formats[])(struct archive *reader) = {
    archive_read_support_format_tar,     archive_read_support_format_cpio,
    archive_read_support_format_iso9660, archive_read_support_format_lha,
    archive_read_support_format_warc,
};

struct archive_input {
    int fd;
    int copy_fd;
    const struct file_format *file_format; /* NULL for a stream */
    struct slice head;                     /* read to see the magic, and not yet passed on */
    bool gzip;
    bool in_member;
    z_stream inflater;
    struct archive *decompressor;
    uint64_t total;       /* decompressed bytes */
    uint64_t nonzero_end; /* just after the last of them that is not 0 */
    struct slice piece;   /* the last of them, which the reader has now */
    struct writer kept;   /* those before it that a tar entry's headers may start in */
    int64_t header_read;  /* where the last header that has been read starts; at first -1 */
    char failure[256];
    uint8_t raw[BUFFER_BYTES];
    uint8_t plain[BUFFER_BYTES];
};

static ssize_t fail(struct archive_input *input, const char *what, const char *cause)
{
    if (input->failure[0] == 0)
        snprintf(input->failure, sizeof input->failure, "%s: %s", what,
                 cause != NULL ? cause : "no cause given");
    return ARCHIVE_FATAL;
}

static ssize_t read_some(struct archive_input *input, size_t at)
{
    ssize_t got;
    do {
        got = read(input->fd, input->raw + at, BUFFER_BYTES - at);
    } while (got < 0 && errno == EINTR);
    return got < 0 ? fail(input, "cannot be read", error_text(-errno)) : got;
}

/* Into `raw`. */
static ssize_t read_raw(struct archive_input *input)
{
    const size_t waiting = input->head.length;
    input->head.length = 0;
    return waiting > 0 ? (ssize_t)waiting : read_some(input, 0);
}

/* Into `plain`. Members may follow each other, and zeros may pad them. */
static ssize_t read_inflated(struct archive_input *input)
{
    z_stream *stream = &input->inflater;
    stream->next_out = input->plain;
    stream->avail_out = BUFFER_BYTES;
    while (stream->avail_out == BUFFER_BYTES) {
        if (stream->avail_in == 0) {
            const ssize_t got = read_raw(input);
            if (got == 0 && input->in_member)
                return fail(input, "is truncated", "the gzip stream has no end");
            if (got <= 0)
                return got;
            stream->next_in = input->raw;
            stream->avail_in = (uInt)got;
        }
        if (!input->in_member && *stream->next_in == 0) {
            stream->next_in++;
            stream->avail_in--;
            continue;
        }
        const int status = inflate(stream, Z_NO_FLUSH);
        input->in_member = status != Z_STREAM_END;
        if (status == Z_STREAM_END)
            inflateReset(stream);
        else if (status != Z_OK)
            return fail(input, "is damaged in its gzip stream", stream->msg);
    }
    return (ssize_t)(BUFFER_BYTES - stream->avail_out);
}

static la_ssize_t feed_decompressor(struct archive *reader, void *context, const void **out)
{
    struct archive_input *input = context;
    (void)reader;
    *out = input->gzip ? input->plain : input->raw;
    return input->gzip ? read_inflated(input) : read_raw(input);
}

/* Into `piece`. */
static ssize_t read_decompressed(struct archive_input *input)
{
    const void *bytes;
    size_t length = 0;
    la_int64_t offset;
    input->piece = slice_empty();
    const int status = archive_read_data_block(input->decompressor, &bytes, &length, &offset);
    if (status == ARCHIVE_EOF)
        return 0;
    if (status != ARCHIVE_OK)
        return fail(input, "is truncated or damaged", archive_error_string(input->decompressor));
    input->piece = slice_of(bytes, length);
    size_t used = length;
    while (used > 0 && input->piece.data[used - 1] == 0)
        used--;
    if (used > 0)
        input->nonzero_end = input->total + used;
    input->total += length;
    return (ssize_t)length;
}

/* Leaves in `kept` the bytes from this position to the end of the piece. */
static void keep_from(struct archive_input *input, uint64_t position)
{
    struct writer *kept = &input->kept;
    const uint64_t wanted = input->total - min_u64(position, input->total);
    const size_t fresh = (size_t)min_u64(wanted, input->piece.length);
    const size_t old = (size_t)min_u64(wanted - fresh, kept->length);
    if (old > 0)
        memmove(kept->data, kept->data + kept->length - old, old);
    kept->length = old;
    writer_bytes(kept, slice_of(input->piece.data + input->piece.length - fresh, fresh));
    input->piece = slice_empty();
}

static la_ssize_t feed_reader(struct archive *reader, void *context, const void **out)
{
    struct archive_input *input = context;
    const int format = archive_format(reader) & ARCHIVE_FORMAT_BASE_MASK;
    const int64_t header = archive_read_header_position(reader);
    /* Amid a file's data, only what the reader has not consumed can be a header: nearly nothing. */
    if (format == 0 || format == ARCHIVE_FORMAT_TAR)
        keep_from(
            input,
            (uint64_t)(header != input->header_read ? header : archive_filter_bytes(reader, 0)));
    if (input->kept.failed)
        return fail(input, "cannot be read", error_text(-ENOMEM));
    const ssize_t length = read_decompressed(input);
    *out = input->piece.data;
    return length;
}

static int attach_stream(struct archive_input *input, struct archive *reader)
{
    input->gzip = slice_starts(input->head, "\x1f\x8b\x08");
    input->decompressor = archive_read_new();
    if (input->decompressor == NULL ||
        (input->gzip && inflateInit2(&input->inflater, MAX_WBITS + GZIP_ONLY) != Z_OK))
        return (int)fail(input, "cannot be read", error_text(-ENOMEM));
    archive_read_support_filter_all(input->decompressor);
    archive_read_support_format_raw(input->decompressor);
    struct archive_entry *only;
    if (archive_read_open(input->decompressor, input, NULL, feed_decompressor, NULL) !=
            ARCHIVE_OK ||
        archive_read_next_header(input->decompressor, &only) != ARCHIVE_OK)
        return (int)fail(input, "is truncated or damaged",
                         archive_error_string(input->decompressor));
    for (size_t i = 0; i < sizeof stream_formats / sizeof *stream_formats; i++)
        stream_formats[i](reader);
    return archive_read_open(reader, input, NULL, feed_reader, NULL);
}

static ssize_t copy_to_file(struct archive_input *input)
{
    const char *directory = secure_getenv("TMPDIR");
    const char *const what = "cannot be copied to $TMPDIR, which this format needs from a pipe";
    input->copy_fd =
        open(directory && *directory ? directory : "/tmp", O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
    if (input->copy_fd < 0)
        return fail(input, what, error_text(-errno));
    ssize_t got;
    while ((got = read_raw(input)) > 0) {
        const int error = write_all(input->copy_fd, slice_of(input->raw, (size_t)got));
        if (error < 0)
            return fail(input, what, error_text(error));
    }
    input->fd = input->copy_fd;
    return got;
}

static int attach_file(struct archive_input *input, struct archive *reader)
{
    if (lseek(input->fd, 0, SEEK_CUR) != (off_t)input->head.length && copy_to_file(input) < 0)
        return ARCHIVE_FATAL;
    lseek(input->fd, 0, SEEK_SET);
    input->file_format->support(reader);
    if (archive_read_open_fd(reader, input->fd, BUFFER_BYTES) != ARCHIVE_OK)
        return (int)fail(input, "is truncated or damaged", "its list of entries cannot be read");
    return ARCHIVE_OK;
}

static bool is_tar(struct slice head)
{
    const size_t magic_at = offsetof(struct tar_header, magic);
    return head.length >= TAR_BLOCK && memcmp(head.data + magic_at, "ustar", 5) == 0;
}

int archive_input_attach(struct archive_input *input, struct archive *reader)
{
    ssize_t got = 1;
    while (input->head.length < TAR_BLOCK && (got = read_some(input, input->head.length)) > 0)
        input->head.length += (size_t)got;
    if (got < 0)
        return ARCHIVE_FATAL;
    if (input->head.length == 0)
        return (int)fail(input, "is not an archive", "it is empty");
    for (size_t i = 0; !is_tar(input->head) && i < sizeof file_formats / sizeof *file_formats;
         i++) {
        if (slice_starts(input->head, file_formats[i].magic)) {
            input->file_format = &file_formats[i];
            return attach_file(input, reader);
        }
    }
    return attach_stream(input, reader);
}

int archive_input_next_header(struct archive_input *input, struct archive *reader,
                              struct archive_entry **out)
{
    const int status = archive_read_next_header(reader, out);
    input->header_read = archive_read_header_position(reader);
    return status;
}

void archive_input_tar_headers(const struct archive_input *input, struct archive *reader,
                               struct writer *out)
{
    const struct slice parts[] = {writer_slice(&input->kept), input->piece};
    const uint64_t from = (uint64_t)input->header_read;
    const uint64_t to = (uint64_t)archive_filter_bytes(reader, 0);
    uint64_t start = input->total - parts[0].length - parts[1].length;
    out->length = 0;
    for (size_t i = 0; i < 2; start += parts[i++].length) {
        const uint64_t first = max_u64(from, start);
        const uint64_t end = min_u64(to, start + parts[i].length);
        if (first < end)
            writer_bytes(out, slice_of(parts[i].data + (first - start), (size_t)(end - first)));
    }
}

bool archive_input_has_unicode_names(const struct archive_input *input)
{
    return input->file_format != NULL && input->file_format->unicode_names;
}

const char *archive_input_check_end(struct archive_input *input, struct archive *reader)
{
    if (input->file_format != NULL)
        return NULL;
    const int format = archive_format(reader) & ARCHIVE_FORMAT_BASE_MASK;
    const uint64_t end = (uint64_t)archive_filter_bytes(reader, 0);
    const uint64_t mark = end - (uint64_t)archive_read_header_position(reader);
    while (read_decompressed(input) > 0)
        continue;
    if (input->failure[0] != 0)
        return input->failure;
    if (format == ARCHIVE_FORMAT_TAR && mark < TAR_BLOCK)
        return "is truncated: it has no end mark";
    /* Some writers leave what was in their buffer in the rest of the last record. */
    const bool padding = mark >= 2 * TAR_BLOCK && input->total == round_up(end, TAR_RECORD);
    if ((format == ARCHIVE_FORMAT_TAR || format == ARCHIVE_FORMAT_CPIO) &&
        input->nonzero_end > end && !padding)
        return "has data after its end mark: it is damaged, or several archives in one";
    return NULL;
}

const char *archive_input_failure(const struct archive_input *input)
{
    return input->failure[0] != 0 ? input->failure : NULL;
}

struct slice archive_input_zip_name(struct archive_input *input, struct archive *reader)
{
    const uint64_t end = (uint64_t)archive_filter_bytes(reader, 0);
    /* Most headers are short, so a short look back comes first. */
    for (size_t reach = BUFFER_BYTES >> 9; reach <= BUFFER_BYTES; reach <<= 3) {
        const size_t length = (size_t)min_u64(end, reach);
        if (pread(input->fd, input->plain, length, (off_t)(end - length)) != (ssize_t)length)
            break;
        for (size_t back = ZIP_HEADER_BYTES; back <= length; back++) {
            const uint8_t *header = input->plain + length - back;
            const size_t name = le16_get(header + ZIP_NAME_LENGTH_AT);
            if (memcmp(header, zip_magic, MAGIC_BYTES) == 0 &&
                ZIP_HEADER_BYTES + name + le16_get(header + ZIP_EXTRA_LENGTH_AT) <= back)
                return slice_of(header + ZIP_HEADER_BYTES, name);
        }
    }
    return slice_empty();
}

struct archive_input *archive_input_create(int fd)
{
    struct archive_input *input = calloc(1, sizeof *input);
    if (input != NULL) {
        input->fd = fd;
        input->copy_fd = -1;
        input->head.data = input->raw;
        input->piece = slice_empty();
        input->header_read = -1;
    }
    return input;
}

void archive_input_destroy(struct archive_input *input)
{
    if (input == NULL)
        return;
    archive_read_free(input->decompressor);
    inflateEnd(&input->inflater);
    writer_release(&input->kept);
    if (input->copy_fd >= 0)
        close(input->copy_fd);
    free(input);
}
