/*
 * libarchive converts, normalises and guesses at a zip's names and modes, and misses end records.
 * So we read the directory, and feed it a plain stream of files that are named by their numbers.
 * It decompresses them, checks their checksums, and decodes their times and owners.
 */
#include "fs/transfer/zip/zip_reader.h"

#include <archive_entry.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fs/transfer/zip/zip_entry.h"

enum method {
    METHOD_STORED = 0,
    METHOD_DEFLATE = 8,
    METHOD_DEFLATE64 = 9,
    METHOD_BZIP2 = 12,
    METHOD_LZMA = 14,
    METHOD_ZSTD = 93,
    METHOD_XZ = 95,
    METHOD_PPMD = 98,
};

enum {
    NUMBER_BYTES = 24,
    FIELD_BYTES_MAX = 64, /* of times or an owner */
};

struct zip_reader {
    struct zip_directory directory;
    bool slashes;          /* in any name */
    struct writer omitted; /* of struct zip_entry */
    size_t fed;            /* entries whose headers the reader has been given */
    size_t read;           /* entries whose headers it has returned */
    uint64_t data_at;
    uint64_t data_end;
    struct writer header;
    struct writer path;
    struct writer symlink;
    const char *failure;
    char message[512];
    struct zip_file file;
};

static bool is_encrypted(const struct zip_entry *entry)
{
    return le16_get(&entry->header->common.flags) & ZIP_ENCRYPTED;
}

static bool is_readable(const struct zip_entry *entry)
{
    const enum method method = le16_get(&entry->header->common.method);
    return !is_encrypted(entry) &&
           (method == METHOD_STORED || method == METHOD_DEFLATE || method == METHOD_BZIP2 ||
            method == METHOD_LZMA || method == METHOD_ZSTD || method == METHOD_XZ ||
            method == METHOD_PPMD);
}

static bool is_empty(const struct zip_entry *entry)
{
    return entry->size == 0 && le32_get(&entry->header->common.crc) == 0;
}

static size_t print_number(char text[NUMBER_BYTES], size_t number)
{
    return (size_t)snprintf(text, NUMBER_BYTES, "%zu", number);
}

static void put_field(struct writer *header, enum zip_field kind, struct slice data)
{
    if (data.length > 0 && data.length <= FIELD_BYTES_MAX) {
        writer_u32(header, kind | (uint32_t)data.length << 16);
        writer_bytes(header, data);
    }
}

static void build_header(struct zip_reader *zip, const struct zip_entry *entry,
                         struct slice local_extra)
{
    static const enum zip_field passed[] = {ZIP_FIELD_TIMES_AND_OWNER, ZIP_FIELD_TIMES,
                                            ZIP_FIELD_OWNER16, ZIP_FIELD_OWNER};
    char name[NUMBER_BYTES];
    const size_t name_length = print_number(name, zip->fed);
    struct zip_local local = {.common = entry->header->common};
    memcpy(local.magic, ZIP_LOCAL_MAGIC, sizeof local.magic);
    le16_set(&local.common.flags, le16_get(&local.common.flags) & ZIP_METHOD_OPTIONS);
    le16_set(&local.common.name_length, (uint16_t)name_length);
    le32_set(&local.common.size, UINT32_MAX);
    le32_set(&local.common.packed_size, UINT32_MAX);
    if (is_empty(entry))
        le16_set(&local.common.method, METHOD_STORED);
    le64 sizes[2];
    le64_set(&sizes[0], entry->size);
    le64_set(&sizes[1], zip->data_end - zip->data_at);
    struct writer *header = &zip->header;
    header->length = 0;
    writer_bytes(header, slice_of(&local, sizeof local));
    writer_bytes(header, slice_of(name, name_length));
    put_field(header, ZIP_FIELD_SIZES64, slice_of(sizes, sizeof sizes));
    for (size_t i = 0; i < sizeof passed / sizeof *passed; i++) {
        const struct slice field = zip_field_find(local_extra, passed[i]);
        put_field(header, passed[i],
                  field.length > 0 ? field
                                   : zip_field_find(zip_central_extra(entry->header), passed[i]));
    }
    if (header->failed)
        zip->file.error = -ENOMEM;
    else
        le16_set(header->data + offsetof(struct zip_local, common.extra_length),
                 (uint16_t)(header->length - sizeof local - name_length));
}

static la_ssize_t feed_header(struct zip_reader *zip, struct archive *reader, const void **out)
{
    const struct zip_entry *entry = &zip->directory.entries[zip->fed];
    const struct zip_local *local = zip_file_view(&zip->file, entry->at, sizeof *local);
    if (zip_magic_is(local, ZIP_LOCAL_MAGIC))
        local = zip_file_view(&zip->file, entry->at, zip_local_length(local));
    if (!zip_magic_is(local, ZIP_LOCAL_MAGIC) || entry->at < zip->data_end) {
        zip->failure = entry->at < zip->data_end ? "is damaged: its entries overlap"
                                                 : "is damaged: an entry has no header";
        archive_set_error(reader, EBADMSG, "%s", zip->failure);
        return ARCHIVE_FATAL;
    }
    zip->data_at = entry->at + zip_local_length(local);
    zip->data_end = zip->data_at + (is_empty(entry) ? 0 : entry->packed_size);
    build_header(zip, entry,
                 slice_of((const uint8_t *)(local + 1) + le16_get(&local->common.name_length),
                          le16_get(&local->common.extra_length)));
    zip->fed++;
    *out = zip->header.data;
    return zip->header.failed ? ARCHIVE_FATAL : (la_ssize_t)zip->header.length;
}

static la_ssize_t feed(struct archive *reader, void *context, const void **out)
{
    static const struct zip_end end = {.magic = {'P', 'K', 5, 6}};
    struct zip_reader *zip = context;
    if (zip->data_at < zip->data_end) {
        const size_t length = (size_t)min_u64(zip->data_end - zip->data_at, ZIP_WINDOW_BYTES);
        *out = zip_file_view(&zip->file, zip->data_at, length);
        zip->data_at += length;
        return *out != NULL ? (la_ssize_t)length : ARCHIVE_FATAL;
    }
    if (zip->fed < zip->directory.count)
        return feed_header(zip, reader, out);
    *out = &end;
    return zip->fed++ == zip->directory.count ? (la_ssize_t)sizeof end : 0;
}

/* Takes the entries that cannot be decoded off the list. */
static void survey(struct zip_reader *zip)
{
    struct zip_directory *directory = &zip->directory;
    size_t kept = 0;
    for (size_t i = 0; i < directory->count; i++) {
        const struct zip_entry entry = directory->entries[i];
        const struct slice name = zip_stored_name(entry.header);
        zip->slashes |= memchr(name.data, '/', name.length) != NULL;
        if (is_readable(&entry) || is_empty(&entry))
            directory->entries[kept++] = entry;
        else
            writer_bytes(&zip->omitted, slice_of(&entry, sizeof entry));
    }
    directory->count = kept;
    if (zip->omitted.failed)
        zip->file.error = -ENOMEM;
}

int zip_reader_attach(struct zip_reader *zip, struct archive *reader)
{
    static const char *const failures[] = {
        [ZIP_TRUNCATED] = "is truncated or damaged: the zip has no list of entries at its end",
        [ZIP_DAMAGED] = "is damaged: its list of entries cannot be read",
        [ZIP_JOINED] = "is several zips in one, as cat makes them; load each by itself",
        [ZIP_SPLIT] = "is one part of a split zip; join them with 'zip -s 0 NAME.zip -O ALL.zip'",
        [ZIP_LIST_ENCRYPTED] = "is encrypted; unpack it, and load the directory",
    };
    const off_t size = lseek(zip->file.fd, 0, SEEK_END);
    if (size < 0) {
        zip->file.error = -errno;
        return ARCHIVE_FATAL;
    }
    zip->file.size = (uint64_t)size;
    const enum zip_finding finding = zip_directory_read(&zip->file, &zip->directory);
    zip->failure = failures[finding];
    if (finding != ZIP_FOUND || zip->file.error < 0)
        return ARCHIVE_FATAL;
    survey(zip);
    if (zip->file.error < 0)
        return ARCHIVE_FATAL;
    archive_read_support_format_zip_streamable(reader);
    return archive_read_open(reader, zip, NULL, feed, NULL);
}

/* A target that is too long is cut to a length that is still too long. */
static int read_symlink(struct zip_reader *zip, struct archive *reader,
                        struct archive_entry *header)
{
    const void *data;
    size_t length;
    la_int64_t offset;
    int status;
    zip->symlink.length = 0;
    while ((status = archive_read_data_block(reader, &data, &length, &offset)) == ARCHIVE_OK) {
        if (length > 0 && zip->symlink.length <= VOLUME_SYMLINK_MAX)
            writer_bytes(&zip->symlink, slice_of(data, length));
    }
    writer_u8(&zip->symlink, 0);
    if (!zip->symlink.failed)
        archive_entry_copy_symlink(header, (const char *)zip->symlink.data);
    return status == ARCHIVE_EOF ? ARCHIVE_OK : status;
}

int zip_reader_next_header(struct zip_reader *zip, struct archive *reader,
                           struct archive_entry **out)
{
    if (zip->read == zip->directory.count)
        return ARCHIVE_EOF;
    int status = archive_read_next_header(reader, out);
    if (status == ARCHIVE_FATAL)
        return status;
    char number[NUMBER_BYTES];
    print_number(number, zip->read);
    const char *name = status != ARCHIVE_EOF ? archive_entry_pathname(*out) : NULL;
    if (name == NULL || strcmp(name, number) != 0) {
        archive_set_error(reader, EBADMSG, "its data does not fit its size");
        return ARCHIVE_FATAL;
    }
    const struct zip_entry *entry = &zip->directory.entries[zip->read++];
    zip_entry_path(entry, zip->slashes, &zip->path);
    const uint32_t mode = zip_entry_mode(entry, writer_slice(&zip->path));
    archive_entry_set_mode(*out, mode);
    /* libarchive gives 0 for a time that the entry lacks. */
    if (archive_entry_atime(*out) == 0)
        archive_entry_unset_atime(*out);
    if (archive_entry_ctime(*out) == 0)
        archive_entry_unset_ctime(*out);
    if (status == ARCHIVE_OK && S_ISLNK(mode))
        status = read_symlink(zip, reader, *out);
    if (zip->path.failed || zip->symlink.failed)
        zip->file.error = -ENOMEM;
    return zip->file.error < 0 ? ARCHIVE_FATAL : status;
}

struct slice zip_reader_path(const struct zip_reader *zip)
{
    return writer_slice(&zip->path);
}

const char *zip_reader_failure(struct zip_reader *zip)
{
    if (zip->file.error == 0)
        return zip->failure;
    snprintf(zip->message, sizeof zip->message, "cannot be read: %s", error_text(zip->file.error));
    return zip->message;
}

/* True also if that cannot be told. */
static bool is_wanted(struct zip_reader *zip, const struct zip_entry *entry,
                      const struct transfer_filter *filter)
{
    struct writer normal = {0};
    zip_entry_path(entry, zip->slashes, &zip->path);
    const bool wanted = path_normalise(writer_slice(&zip->path), &normal) != NULL ||
                        zip->path.failed || normal.failed ||
                        filter_takes(filter, writer_slice(&normal));
    writer_release(&normal);
    return wanted;
}

const char *zip_reader_omissions(struct zip_reader *zip, const struct transfer_filter *filter)
{
    const struct zip_entry *entries = (const struct zip_entry *)zip->omitted.data;
    const struct zip_entry *first = NULL;
    size_t count = 0;
    for (size_t i = 0; i < zip->omitted.length / sizeof *entries; i++)
        if (is_wanted(zip, &entries[i], filter) && count++ == 0)
            first = &entries[i];
    if (first == NULL)
        return NULL;
    const uint16_t method = le16_get(&first->header->common.method);
    const struct slice name = zip_stored_name(first->header);
    char cause[64];
    if (is_encrypted(first))
        snprintf(cause, sizeof cause, "encryption");
    else if (method == METHOD_DEFLATE64)
        snprintf(cause, sizeof cause, "Deflate64");
    else
        snprintf(cause, sizeof cause, "compression method %u", method);
    snprintf(zip->message, sizeof zip->message,
             "uses %s, which phfs cannot read (files left out: %zu, first %.*s); unpack it with "
             "unzip or 7z, and load the directory",
             cause, count, (int)min_u64(name.length, 256), (const char *)name.data);
    return zip->message;
}

struct zip_reader *zip_reader_create(int fd)
{
    struct zip_reader *zip = calloc(1, sizeof *zip);
    if (zip != NULL)
        zip->file.fd = fd;
    return zip;
}

void zip_reader_destroy(struct zip_reader *zip)
{
    if (zip == NULL)
        return;
    zip_directory_release(&zip->directory);
    writer_release(&zip->omitted);
    writer_release(&zip->header);
    writer_release(&zip->path);
    writer_release(&zip->symlink);
    free(zip);
}
