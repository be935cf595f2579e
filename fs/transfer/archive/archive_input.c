/*
 * A stream passes through the unpacker if it is gzip or zstd; then through a
 * libarchive reader that only decompresses; and then to the reader of the format. That one stops at
 * the archive's end mark, and the separate stages let us read on to the compressor's own checks.
 *
 * Formats with a directory at their end are read from a file instead, into which a pipe is copied.
 * So is a stream of no known format, which may be a zip after a stub.
 */
#include "fs/transfer/archive/archive_input.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "engine/base/format.h"
#include "fs/transfer/archive/lha_names.h"
#include "fs/transfer/archive/tar_header.h"
#include "fs/transfer/archive/unpacker.h"
#include "fs/transfer/zip/zip_directory.h"
#include "fs/transfer/zip/zip_reader.h"

enum {
    BUFFER_BYTES = 256 << 10,
    GLANCE_BYTES = 4 << 10, /* unpacked at first, for a caller that wants only the first header */
    STUB_BYTES_MAX = 64 << 20, /* in a stream, unless it is a program */
    ISO_MAGIC_AT = 32769,
    LHA_MAGIC_AT = 2,
    START_BYTES = ISO_MAGIC_AT + 5, /* enough to tell the formats apart */
};

struct file_format {
    const char *magic;
    int (*support)(struct archive *reader);
};

static const struct file_format file_formats[] = {
    {"7z\xbc\xaf", archive_read_support_format_7zip},
    {"MSCF", archive_read_support_format_cab},
    {"xar!", archive_read_support_format_xar},
    {"Rar!\x1a\7\1", archive_read_support_format_rar5},
    {"Rar!", archive_read_support_format_rar},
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
    bool seekable;
    bool ignores_zeros;
    struct slice head; /* read, and not yet passed on */
    struct archive *reader;
    /*
     * In a UTF-8 locale libarchive would normalise names. In "C" it fails to convert them, and then
     * leaves the bytes of a tar header as they are. Formats with names in Unicode need the former.
     */
    locale_t locale;
    struct zip_reader *zip; /* NULL for other formats */
    bool has_lha_back;
    bool lha_takes_any_name;
    iconv_t lha_back;
    struct writer lha_header;
    struct unpacker *unpacker;    /* NULL unless it is gzip or zstd */
    struct archive *decompressor; /* NULL for a format that is read from a file */
    struct writer start;          /* the first decompressed bytes */
    bool start_fed;
    uint64_t total;       /* decompressed bytes */
    uint64_t nonzero_end; /* just after the last of them that is not 0 */
    struct slice piece;   /* the last of them, which the reader has now */
    struct writer kept;   /* those before it that an entry's headers may start in */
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

/* Into `plain`. */
static ssize_t read_unpacked(struct archive_input *input)
{
    struct writer out = writer_fixed(input->plain, input->total == 0 ? GLANCE_BYTES : BUFFER_BYTES);
    for (;;) {
        const struct unpack_failure failure = unpacker_run(input->unpacker, &input->head, &out);
        if (failure.what != NULL)
            return fail(input, failure.what, failure.cause);
        if (out.length > 0)
            return (ssize_t)out.length;
        if (input->head.length > 0)
            continue;
        const ssize_t got = read_some(input, 0);
        if (got == 0 && unpacker_is_in_member(input->unpacker))
            return fail(input, "is truncated", "its compressed stream has no end");
        if (got <= 0)
            return got;
        input->head = slice_of(input->raw, (size_t)got);
    }
}

static la_ssize_t feed_decompressor(struct archive *reader, void *context, const void **out)
{
    struct archive_input *input = context;
    (void)reader;
    *out = input->unpacker != NULL ? input->plain : input->raw;
    return input->unpacker != NULL ? read_unpacked(input) : read_raw(input);
}

static ssize_t fail_to_decompress(struct archive_input *input)
{
    const char *cause = archive_error_string(input->decompressor);
    const bool lacking = cause != NULL && strstr(cause, "unable to run program") != NULL;
    return fail(input,
                lacking ? "needs a program that is not installed" : "is truncated or damaged",
                cause);
}

/* Into `piece`. */
static ssize_t read_decompressed(struct archive_input *input)
{
    const void *bytes;
    size_t length = 0;
    la_int64_t offset;
    input->piece = slice_empty();
    if (input->failure[0] != 0)
        return ARCHIVE_FATAL;
    const int status = archive_read_data_block(input->decompressor, &bytes, &length, &offset);
    if (status == ARCHIVE_EOF)
        return 0;
    if (status != ARCHIVE_OK)
        return fail_to_decompress(input);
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
    if (!input->start_fed) {
        input->start_fed = true;
        input->piece = writer_slice(&input->start);
        *out = input->piece.data;
        return (la_ssize_t)input->piece.length;
    }
    const int format = archive_format(reader) & ARCHIVE_FORMAT_BASE_MASK;
    const int64_t header = archive_read_header_position(reader);
    /* Amid a file's data, only what the reader has not consumed can be a header: nearly nothing. */
    if (format == 0 || format == ARCHIVE_FORMAT_TAR || format == ARCHIVE_FORMAT_LHA)
        keep_from(
            input,
            (uint64_t)(header != input->header_read ? header : archive_filter_bytes(reader, 0)));
    if (input->kept.failed)
        return fail(input, "cannot be read", error_text(-ENOMEM));
    const ssize_t length = read_decompressed(input);
    *out = input->piece.data;
    return length;
}

static int fail_for_memory(struct archive_input *input)
{
    return (int)fail(input, "cannot be read", error_text(-ENOMEM));
}

static bool has_at(struct slice bytes, size_t at, const char *magic)
{
    return bytes.length > at && slice_starts(slice_of(bytes.data + at, bytes.length - at), magic);
}

static bool is_tar(struct slice head)
{
    return head.length >= TAR_BLOCK && has_at(head, offsetof(struct tar_header, magic), "ustar");
}

/* Replaces the reader and its locale. */
static bool make_reader(struct archive_input *input, bool unicode_names)
{
    archive_read_free(input->reader);
    input->reader = archive_read_new();
    if (input->locale != NULL)
        freelocale(input->locale);
    input->locale = unicode_names ? newlocale(LC_CTYPE_MASK, "C.UTF-8", NULL) : NULL;
    if (input->locale == NULL)
        input->locale = newlocale(LC_ALL_MASK, "C", NULL);
    return input->reader != NULL && input->locale != NULL;
}

/* The first call makes the copy's file. */
static ssize_t copy_bytes(struct archive_input *input, struct slice bytes)
{
    if (input->copy_fd < 0) {
        const char *directory = secure_getenv("TMPDIR");
        input->copy_fd = open(directory && *directory ? directory : "/tmp",
                              O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
    }
    const int error = input->copy_fd < 0 ? -errno : write_all(input->copy_fd, bytes);
    if (error < 0)
        return fail(input, "cannot be copied to $TMPDIR, which this format needs from a pipe",
                    error_text(error));
    return 0;
}

/* Leaves all of the input in a file at `fd`. */
static bool make_seekable(struct archive_input *input)
{
    if (!input->seekable) {
        ssize_t got;
        while ((got = read_raw(input)) > 0 &&
               copy_bytes(input, slice_of(input->raw, (size_t)got)) == 0)
            continue;
        input->fd = input->copy_fd;
    }
    lseek(input->fd, 0, SEEK_SET);
    return input->failure[0] == 0;
}

static int open_zip(struct archive_input *input, int fd)
{
    input->zip = zip_reader_create(fd);
    if (!make_reader(input, false) || input->zip == NULL)
        return fail_for_memory(input);
    return zip_reader_attach(input->zip, input->reader);
}

static bool has_zip_magic(struct slice bytes)
{
    return bytes.length > 0 &&
           (memmem(bytes.data, bytes.length, ZIP_LOCAL_MAGIC, ZIP_MAGIC_BYTES) != NULL ||
            memmem(bytes.data, bytes.length, ZIP_END_MAGIC, ZIP_MAGIC_BYTES) != NULL);
}

/* No format has claimed the stream, so `kept` and the piece hold all that has been read. */
static int open_zip_after_stub(struct archive_input *input)
{
    if (input->seekable && input->unpacker == NULL &&
        archive_filter_code(input->decompressor, 0) == ARCHIVE_FILTER_NONE)
        return open_zip(input, input->fd);
    /* What is no archive must not fill $TMPDIR, and may never end. */
    bool likely = zip_stub_is_program(writer_slice(&input->start));
    keep_from(input, 0);
    if (input->kept.failed)
        return fail_for_memory(input);
    input->piece = writer_slice(&input->kept);
    do {
        likely = likely || has_zip_magic(input->piece);
        if ((!likely && input->total > STUB_BYTES_MAX) || copy_bytes(input, input->piece) < 0) {
            if (!likely)
                input->failure[0] = 0; /* the true cause is that it is no archive */
            return ARCHIVE_FATAL;
        }
    } while (read_decompressed(input) > 0);
    return input->failure[0] == 0 ? open_zip(input, input->copy_fd) : ARCHIVE_FATAL;
}

/* Without the converter, names in UTF-8 can still be read. */
static void prepare_for_lha(struct archive_input *input)
{
    input->lha_back = iconv_open(LHA_CHARSET, "UTF-8");
    input->has_lha_back = (intptr_t)input->lha_back != -1;
    if (input->has_lha_back) {
        const locale_t outer = uselocale(input->locale);
        input->lha_takes_any_name =
            archive_read_set_format_option(input->reader, "lha", "hdrcharset", LHA_CHARSET) ==
            ARCHIVE_OK;
        archive_clear_error(input->reader);
        uselocale(outer);
    }
}

static int open_stream(struct archive_input *input)
{
    input->decompressor = archive_read_new();
    if (input->decompressor == NULL || unpacker_create(input->head, &input->unpacker) < 0)
        return fail_for_memory(input);
    archive_read_support_filter_all(input->decompressor);
    archive_read_support_format_raw(input->decompressor);
    struct archive_entry *only;
    if (archive_read_open(input->decompressor, input, NULL, feed_decompressor, NULL) !=
            ARCHIVE_OK ||
        archive_read_next_header(input->decompressor, &only) != ARCHIVE_OK)
        return (int)fail_to_decompress(input);
    while (input->total < START_BYTES && !is_tar(writer_slice(&input->start)) &&
           read_decompressed(input) > 0)
        writer_bytes(&input->start, input->piece);
    const struct slice start = writer_slice(&input->start);
    if (slice_starts(start, FORMAT_MAGIC))
        return (int)fail(input, "is a phfs image in a pipe or compressed",
                         "save it as a plain file, and give that");
    const bool bytes = is_tar(start) || slice_starts(start, "0707");
    const bool lha = !bytes && (has_at(start, LHA_MAGIC_AT, "-l") || slice_starts(start, "MZ"));
    if (input->start.failed ||
        !make_reader(input, lha || (!bytes && has_at(start, ISO_MAGIC_AT, "CD001"))))
        return fail_for_memory(input);
    for (size_t i = 0; i < sizeof stream_formats / sizeof *stream_formats; i++)
        stream_formats[i](input->reader);
    if (input->ignores_zeros)
        archive_read_set_format_option(input->reader, "tar", "read_concatenated_archives", "1");
    if (lha)
        prepare_for_lha(input);
    const int status = archive_read_open(input->reader, input, NULL, feed_reader, NULL);
    return status == ARCHIVE_OK || input->failure[0] != 0 ? status : open_zip_after_stub(input);
}

static int open_file(struct archive_input *input, const struct file_format *format)
{
    if (!make_seekable(input))
        return ARCHIVE_FATAL;
    if (!make_reader(input, true))
        return fail_for_memory(input);
    format->support(input->reader);
    if (archive_read_open_fd(input->reader, input->fd, BUFFER_BYTES) != ARCHIVE_OK)
        return (int)fail(input, "is truncated or damaged", "its list of entries cannot be read");
    return ARCHIVE_OK;
}

static int open_by_magic(struct archive_input *input)
{
    ssize_t got = 1;
    while (input->head.length < TAR_BLOCK && (got = read_some(input, input->head.length)) > 0)
        input->head.length += (size_t)got;
    if (got < 0)
        return ARCHIVE_FATAL;
    const struct slice head = input->head;
    if (head.length == 0)
        return (int)fail(input, "is not an archive", "it is empty");
    input->seekable = lseek(input->fd, 0, SEEK_CUR) == (off_t)head.length;
    if (is_tar(head))
        return open_stream(input);
    if (slice_starts(head, ZIP_LOCAL_MAGIC) || slice_starts(head, ZIP_END_MAGIC) ||
        slice_starts(head, ZIP_SPLIT_MAGIC))
        return make_seekable(input) ? open_zip(input, input->fd) : ARCHIVE_FATAL;
    for (size_t i = 0; i < sizeof file_formats / sizeof *file_formats; i++) {
        if (slice_starts(head, file_formats[i].magic))
            return open_file(input, &file_formats[i]);
    }
    return open_stream(input);
}

int archive_input_open(struct archive_input *input, struct archive **out)
{
    const int status = open_by_magic(input);
    *out = input->reader;
    return status;
}

bool archive_input_is_compressed(const struct archive_input *input)
{
    return input->unpacker != NULL || input->decompressor == NULL ||
           archive_filter_code(input->decompressor, 0) != ARCHIVE_FILTER_NONE;
}

locale_t archive_input_locale(const struct archive_input *input)
{
    return input->locale;
}

int archive_input_next_header(struct archive_input *input, struct archive *reader,
                              struct archive_entry **out)
{
    if (input->zip != NULL)
        return zip_reader_next_header(input->zip, reader, out);
    const int status = archive_read_next_header(reader, out);
    input->header_read = archive_read_header_position(reader);
    if (archive_format(reader) != ARCHIVE_FORMAT_LHA)
        return status;
    const char *cause = archive_error_string(reader);
    /* A name that is not valid in the locale fails without a message. */
    if (status == ARCHIVE_FATAL && !input->lha_takes_any_name &&
        (cause == NULL || strstr(cause, "conver") != NULL))
        return (int)fail(input, "has a name that libarchive cannot read without iconv",
                         "unpack it, and load the directory");
    if ((status == ARCHIVE_OK || status == ARCHIVE_WARN) && input->lha_takes_any_name) {
        archive_input_headers(input, reader, &input->lha_header);
        if (input->lha_header.failed ||
            !lha_names_restore(input->lha_back, writer_slice(&input->lha_header), *out))
            return fail_for_memory(input);
    }
    return status;
}

struct slice archive_input_path(const struct archive_input *input, struct archive_entry *header)
{
    if (input->zip != NULL)
        return zip_reader_path(input->zip);
    const char *path = archive_entry_pathname(header);
    return path != NULL ? slice_of_string(path) : slice_empty();
}

void archive_input_headers(const struct archive_input *input, struct archive *reader,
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

const char *archive_input_check_end(struct archive_input *input, struct archive *reader,
                                    const struct transfer_filter *filter)
{
    if (input->zip != NULL)
        return zip_reader_omissions(input->zip, filter);
    if (input->decompressor == NULL)
        return NULL;
    const int format = archive_format(reader) & ARCHIVE_FORMAT_BASE_MASK;
    const uint64_t end = (uint64_t)archive_filter_bytes(reader, 0);
    const uint64_t mark = end - (uint64_t)archive_read_header_position(reader);
    while (read_decompressed(input) > 0)
        continue;
    if (input->failure[0] != 0)
        return input->failure;
    /* The zeros at its start pass for an empty tar. */
    if (format == ARCHIVE_FORMAT_TAR && archive_read_header_position(reader) == 0 &&
        has_at(writer_slice(&input->start), ISO_MAGIC_AT, "CD001"))
        return "is an ISO 9660 image that this libarchive cannot read; mount it, and load the "
               "directory";
    if (format == ARCHIVE_FORMAT_TAR && mark < TAR_BLOCK)
        return "is truncated: it has no end mark";
    /* Some writers leave what was in their buffer in the rest of the last record. */
    const bool padding = mark >= 2 * TAR_BLOCK && input->total == round_up(end, TAR_RECORD);
    if ((format == ARCHIVE_FORMAT_TAR || format == ARCHIVE_FORMAT_CPIO) &&
        input->nonzero_end > end && !padding)
        return format == ARCHIVE_FORMAT_TAR && !input->ignores_zeros
                   ? "has data after its end mark: it is damaged, or several archives in one, "
                     "which --ignore-zeros reads"
                   : "has data after its end mark: it is damaged, or several archives in one";
    return NULL;
}

const char *archive_input_failure(const struct archive_input *input)
{
    if (input->failure[0] != 0)
        return input->failure;
    return input->zip != NULL ? zip_reader_failure(input->zip) : NULL;
}

struct archive_input *archive_input_create(int fd, bool ignores_zeros)
{
    struct archive_input *input = calloc(1, sizeof *input);
    if (input != NULL) {
        input->fd = fd;
        input->copy_fd = -1;
        input->ignores_zeros = ignores_zeros;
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
    archive_read_free(input->reader);
    archive_read_free(input->decompressor);
    zip_reader_destroy(input->zip);
    unpacker_destroy(input->unpacker);
    if (input->locale != NULL)
        freelocale(input->locale);
    if (input->has_lha_back)
        iconv_close(input->lha_back);
    writer_release(&input->lha_header);
    writer_release(&input->start);
    writer_release(&input->kept);
    if (input->copy_fd >= 0)
        close(input->copy_fd);
    free(input);
}
