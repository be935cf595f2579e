#include "fs/transfer/zip/zip_directory.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/transfer/common.h"

enum {
    FAR_BYTES = 64 << 20,    /* of padding or signatures after a zip */
    NEAR_BYTES = 128 << 10,  /* more than an end record with its comment takes */
    STORED_BLOCK_HEADER = 5, /* of Deflate, before bytes that it could not compress */
    LIST_ENCRYPTED_VERSION = 62,
};

/* What an end record says. Positions are those in the file. */
struct end_record {
    uint64_t directory_at;
    uint64_t directory_size;
    uint64_t count;
    uint64_t shift; /* what to add to the archive's offsets, modulo 2^64 */
    uint64_t record_at;
    uint64_t end; /* of the comment */
    enum zip_finding finding;
};

const void *zip_file_view(struct zip_file *file, uint64_t at, size_t length)
{
    if (at > file->size || length > file->size - at)
        return NULL;
    if (at < file->window_at || at + length > file->window_at + file->window_length) {
        /* A search that runs backwards finds its next bytes in the window too. */
        const uint64_t back = at < file->window_at ? (ZIP_WINDOW_BYTES - length) / 2 : 0;
        file->window_at = at - min_u64(at, back);
        file->window_length = 0;
        while (file->window_at + file->window_length < at + length) {
            const ssize_t got = pread(file->fd, file->window + file->window_length,
                                      ZIP_WINDOW_BYTES - file->window_length,
                                      (off_t)(file->window_at + file->window_length));
            if (got > 0) {
                file->window_length += (size_t)got;
            } else if (got == 0 || errno != EINTR) {
                file->error = first_error(file->error, got == 0 ? -EIO : -errno);
                return NULL;
            }
        }
    }
    return file->window + (at - file->window_at);
}

static const void *view_record(struct zip_file *file, uint64_t at, size_t length, const char *magic)
{
    const void *record = zip_file_view(file, at, length);
    return zip_magic_is(record, magic) ? record : NULL;
}

static bool has_magic(struct zip_file *file, uint64_t at, const char *magic)
{
    return view_record(file, at, ZIP_MAGIC_BYTES, magic) != NULL;
}

/* Moves `at` back to the previous place with this magic, but not below `floor`. */
static bool search_back(struct zip_file *file, const char *magic, uint64_t floor, uint64_t *at)
{
    while (*at > floor && file->error == 0) {
        if (has_magic(file, --*at, magic))
            return true;
    }
    return false;
}

static uint64_t near_before(uint64_t at)
{
    return at - min_u64(at, NEAR_BYTES);
}

/* Zip64's record, if there is one, overrides the old one. Returns where the directory must end. */
static uint64_t read_end_record64(struct zip_file *file, struct end_record *ending,
                                  uint64_t *offset)
{
    const uint64_t locator_at = ending->record_at - sizeof(struct zip_locator);
    const struct zip_locator *locator =
        view_record(file, locator_at, sizeof *locator, ZIP_LOCATOR_MAGIC);
    if (locator == NULL)
        return ending->record_at;
    /* The locator's offset may not count a stub. */
    uint64_t at = le64_get(&locator->end64_offset);
    if (has_magic(file, locator_at - sizeof(struct zip_end64), ZIP_END64_MAGIC))
        at = locator_at - sizeof(struct zip_end64);
    const struct zip_end64 *record = view_record(file, at, sizeof *record, ZIP_END64_MAGIC);
    if (record == NULL)
        return ending->record_at;
    ending->finding = le32_get(&record->disk) != 0 ? ZIP_SPLIT : ZIP_FOUND;
    ending->count = le64_get(&record->count);
    ending->directory_size = le64_get(&record->directory_size);
    *offset = le64_get(&record->directory_offset);
    if (record->version.bytes[0] >= LIST_ENCRYPTED_VERSION &&
        le64_get(&record->length) > sizeof *record)
        ending->finding = ZIP_LIST_ENCRYPTED;
    return at;
}

/* Returns false if the magic is there by chance. */
static bool read_end_record(struct zip_file *file, uint64_t at, struct end_record *out)
{
    const struct zip_end *record = zip_file_view(file, at, sizeof *record);
    if (record == NULL)
        return false;
    *out = (struct end_record){.directory_size = le32_get(&record->directory_size),
                               .count = le16_get(&record->count),
                               .record_at = at,
                               .end = at + sizeof *record + le16_get(&record->comment_length),
                               .finding = le16_get(&record->disk) != 0 ? ZIP_SPLIT : ZIP_FOUND};
    uint64_t offset = le32_get(&record->directory_offset);
    const uint64_t directory_end = read_end_record64(file, out, &offset);
    if (out->finding != ZIP_FOUND && out->end == file->size)
        return true;
    if (out->directory_size > directory_end)
        return false;
    out->directory_at = directory_end - out->directory_size;
    if (out->directory_size == 0) {
        out->shift = out->directory_at - offset;
        return out->count == 0 && offset <= out->directory_at && out->finding == ZIP_FOUND;
    }
    /* Some writers leave a gap after the directory. */
    if (offset < out->directory_at && !has_magic(file, out->directory_at, ZIP_CENTRAL_MAGIC))
        out->directory_at = offset;
    out->shift = out->directory_at - offset;
    return has_magic(file, out->directory_at, ZIP_CENTRAL_MAGIC);
}

static bool find_end_record(struct zip_file *file, uint64_t floor, uint64_t at,
                            struct end_record *out)
{
    while (search_back(file, ZIP_END_MAGIC, floor, &at)) {
        if (read_end_record(file, at, out))
            return true;
    }
    return false;
}

static uint64_t widen(const le32 *field, struct reader *wide)
{
    const uint32_t narrow = le32_get(field);
    return narrow == UINT32_MAX && reader_more(wide) ? reader_u64(wide) : narrow;
}

static int compare_entries(const void *left, const void *right)
{
    const struct zip_entry *a = left;
    const struct zip_entry *b = right;
    return (a->at > b->at) - (a->at < b->at);
}

static bool read_records(struct zip_file *file, const struct end_record *ending, struct writer *out)
{
    while (out->length < ending->directory_size && file->error == 0) {
        const size_t length =
            (size_t)min_u64(ending->directory_size - out->length, ZIP_WINDOW_BYTES);
        const void *bytes = zip_file_view(file, ending->directory_at + out->length, length);
        if (bytes == NULL)
            return false;
        writer_bytes(out, slice_of(bytes, length));
        file->error = out->failed ? -ENOMEM : 0;
    }
    return file->error == 0;
}

static bool list_entries(struct zip_file *file, const struct end_record *ending,
                         struct zip_directory *out)
{
    struct reader records = reader_of(writer_slice(&out->records));
    while (records.rest.length >= sizeof(struct zip_central) &&
           zip_magic_is(records.rest.data, ZIP_CENTRAL_MAGIC)) {
        const struct zip_central *header = (const void *)records.rest.data;
        reader_bytes(&records, sizeof *header + le16_get(&header->common.name_length) +
                                   le16_get(&header->common.extra_length) +
                                   le16_get(&header->comment_length));
        file->error =
            array_reserve(&out->entries, &out->capacity, out->count + 1, sizeof *out->entries);
        if (records.failed || file->error < 0)
            return false;
        struct reader wide =
            reader_of(zip_field_find(zip_central_extra(header), ZIP_FIELD_SIZES64));
        struct zip_entry *entry = &out->entries[out->count++];
        entry->header = header;
        entry->size = widen(&header->common.size, &wide);
        entry->packed_size = widen(&header->common.packed_size, &wide);
        entry->at = widen(&header->offset, &wide) + ending->shift;
        if (wide.failed || entry->at >= ending->directory_at || entry->size > INT64_MAX ||
            entry->packed_size > ending->directory_at - entry->at)
            return false;
    }
    if (out->count > 0)
        qsort(out->entries, out->count, sizeof *out->entries, compare_entries);
    /* Writers that know no Zip64 let the count wrap around. */
    return (uint16_t)out->count == (uint16_t)ending->count &&
           (records.rest.length == 0 || slice_starts(records.rest, "PK\5\5"));
}

/* If a zip is cut short, the last end record may be that of a zip among its files. */
static bool is_a_member(struct zip_file *file, uint64_t start)
{
    for (uint64_t at = start; search_back(file, ZIP_LOCAL_MAGIC, near_before(start), &at);) {
        const struct zip_local *header = zip_file_view(file, at, sizeof *header);
        if (header != NULL && start - at - zip_local_length(header) <= STORED_BLOCK_HEADER)
            return true;
    }
    return false;
}

bool zip_stub_is_program(struct slice start)
{
    return slice_starts(start, "MZ") || slice_starts(start, "\177ELF") || slice_starts(start, "#!");
}

enum zip_finding zip_directory_read(struct zip_file *file, struct zip_directory *out)
{
    const void *first = zip_file_view(file, 0, ZIP_MAGIC_BYTES);
    const bool program = first != NULL && zip_stub_is_program(slice_of(first, ZIP_MAGIC_BYTES));
    const bool entry_first = zip_magic_is(first, ZIP_LOCAL_MAGIC);
    const bool parted = zip_magic_is(first, ZIP_SPLIT_MAGIC);
    const bool bare = entry_first || parted || zip_magic_is(first, ZIP_END_MAGIC);
    struct end_record ending;
    struct end_record other;
    const uint64_t reach = bare || program ? FAR_BYTES : NEAR_BYTES;
    if (!find_end_record(file, file->size - min_u64(file->size, reach), file->size, &ending))
        return parted ? ZIP_SPLIT : bare ? ZIP_TRUNCATED : ZIP_ABSENT;
    /* What looks like an end record may be part of the real one's comment. */
    for (uint64_t at = ending.record_at;
         find_end_record(file, near_before(ending.record_at), at, &other); at = other.record_at) {
        if (other.end >= ending.end && other.end <= file->size)
            ending = other;
    }
    /* tar, cpio and ISO 9660 end in zeros. The zip is then a file in one whose start is damaged. */
    const uint8_t *last = zip_file_view(file, file->size - 1, 1);
    if (!bare && !program && ending.end != file->size && last != NULL && *last == 0)
        return ZIP_ABSENT;
    if (ending.finding != ZIP_FOUND)
        return ending.finding;
    if (!read_records(file, &ending, &out->records) || !list_entries(file, &ending, out))
        return ZIP_DAMAGED;
    const uint64_t start = out->count > 0 ? out->entries[0].at : ending.directory_at;
    if (ending.shift == 0)
        return has_magic(file, ending.end, ZIP_LOCAL_MAGIC) ? ZIP_JOINED : ZIP_FOUND;
    if (is_a_member(file, start))
        return ZIP_TRUNCATED;
    for (uint64_t at = start;
         find_end_record(file, start - min_u64(start, bare ? reach : NEAR_BYTES), at, &other);
         at = other.record_at) {
        if (other.count > 0)
            return ZIP_JOINED;
    }
    return entry_first && start > 0 ? ZIP_TRUNCATED : ZIP_FOUND;
}

void zip_directory_release(struct zip_directory *directory)
{
    writer_release(&directory->records);
    free(directory->entries);
}
