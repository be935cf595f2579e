/*
 * Writes pax as GNU tar does: names as their bytes, holes in sparse format 1.0, and xattrs as
 * SCHILY records. libarchive's writer would convert names, and misstate times before 1970.
 */
#include <errno.h>
#include <inttypes.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <tar.h>

#include "fs/transfer/archive/archive_sink.h"
#include "fs/transfer/archive/tar_header.h"
#include "fs/transfer/common.h"

enum {
    BUFFER_BYTES = 256 << 10
};

struct archive_sink {
    struct sink sink;
    const struct transfer_listener *listener;
    struct compressor *output;
    int error; /* the first; nothing is written after it */
    bool finished;
    uint64_t total;
    struct writer buffer;
    struct writer records; /* of the pax header */
    struct writer key;
    struct writer text;
    /* The present entry. */
    struct transfer_entry entry;
    struct data_run all;
    bool left_out;
    uint64_t data_end; /* in the stream */
    size_t run;
    uint64_t position; /* in the file */
};

static void flush(struct archive_sink *self)
{
    if (self->error == 0)
        self->error = compressor_write(self->output, writer_slice(&self->buffer));
    self->buffer.length = 0;
}

/* With no `data`, writes zeros. */
static void emit(struct archive_sink *self, const void *data, uint64_t length)
{
    for (uint64_t at = 0; self->error == 0 && at < length;) {
        const size_t piece = (size_t)min_u64(length - at, BUFFER_BYTES - self->buffer.length);
        void *target = writer_extend(&self->buffer, piece);
        if (target == NULL)
            self->error = -ENOMEM;
        else if (data != NULL)
            memcpy(target, (const uint8_t *)data + at, piece);
        else
            memset(target, 0, piece);
        at += piece;
        if (self->buffer.length == BUFFER_BYTES)
            flush(self);
    }
    self->total += length;
}

static void pad(struct archive_sink *self, uint64_t multiple)
{
    emit(self, NULL, round_up(self->total, multiple) - self->total);
}

/* For a few numbers. */
__attribute__((format(printf, 2, 3))) static void print(struct writer *out, const char *format, ...)
{
    char text[64];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    writer_bytes(out, slice_of_string(text));
}

/* A record's length counts its own digits. */
static void add_record(struct archive_sink *self, struct slice key, struct slice value)
{
    size_t length = key.length + value.length + sizeof " =\n";
    for (size_t power = 10; length >= power; power *= 10)
        length++;
    print(&self->records, "%zu ", length);
    writer_bytes(&self->records, key);
    writer_u8(&self->records, '=');
    writer_bytes(&self->records, value);
    writer_u8(&self->records, '\n');
}

static void add_number(struct archive_sink *self, const char *key, uint64_t value)
{
    char text[24];
    snprintf(text, sizeof text, "%" PRIu64, value);
    add_record(self, slice_of_string(key), slice_of_string(text));
}

static void add_time(struct archive_sink *self, const char *key, struct volume_time time)
{
    char text[40];
    if (time.seconds < 0 && time.nanoseconds > 0)
        snprintf(text, sizeof text, "-%" PRId64 ".%09" PRIu32, -(time.seconds + 1),
                 VOLUME_NANOSECONDS - time.nanoseconds);
    else
        snprintf(text, sizeof text, "%" PRId64 ".%09" PRIu32, time.seconds, time.nanoseconds);
    add_record(self, slice_of_string(key), slice_of_string(text));
}

/* `tar --acls` looks only at this text, and would drop an ACL that came as an xattr alone. */
static void add_acl(struct archive_sink *self, const char *key, struct slice acl)
{
    struct writer *text = &self->text;
    struct posix_acl_xattr_entry rule;
    text->length = 0;
    for (size_t at = sizeof(le32); at + sizeof rule <= acl.length; at += sizeof rule) {
        memcpy(&rule, acl.data + at, sizeof rule);
        const uint32_t tag = le16toh(rule.e_tag);
        const uint32_t may = le16toh(rule.e_perm);
        if (tag & (ACL_MASK | ACL_OTHER))
            print(text, "%s:", tag == ACL_MASK ? "mask" : "other");
        else
            print(text, "%s:", tag & (ACL_USER_OBJ | ACL_USER) ? "user" : "group");
        if (tag & (ACL_USER | ACL_GROUP))
            print(text, "%" PRIu32, le32toh(rule.e_id));
        print(text, ":%c%c%c\n", may & ACL_READ ? 'r' : '-', may & ACL_WRITE ? 'w' : '-',
              may & ACL_EXECUTE ? 'x' : '-');
    }
    add_record(self, slice_of_string(key), writer_slice(text));
}

static void add_xattr(struct archive_sink *self, struct slice name, struct slice value)
{
    self->key.length = 0;
    print(&self->key, "SCHILY.xattr.");
    for (size_t i = 0; i < name.length; i++) {
        if (name.data[i] == '%' || name.data[i] == '=')
            print(&self->key, "%%%02X", name.data[i]);
        else
            writer_u8(&self->key, name.data[i]);
    }
    add_record(self, writer_slice(&self->key), value);
    if (slice_is(name, VOLUME_ACCESS_ACL))
        add_acl(self, "SCHILY.acl.access", value);
    if (slice_is(name, VOLUME_DEFAULT_ACL))
        add_acl(self, "SCHILY.acl.default", value);
}

/* Octal, or else the big-endian form that GNU tar and libarchive read. Returns whether octal. */
static bool put_number(char *field, size_t width, uint64_t value)
{
    const bool fits = value >> 3 * (width - 1) == 0;
    for (size_t i = width - fits; i-- > 0; value >>= fits ? 3 : 8)
        field[i] = (char)(fits ? '0' + (value & 7) : value & 0xff);
    if (!fits)
        field[0] = (char)0x80;
    return fits;
}

static void put_text(struct archive_sink *self, char *field, const char *key, struct slice text)
{
    const size_t width = sizeof(struct tar_header){0}.name;
    slice_copy(field, slice_of(text.data, (size_t)min_u64(text.length, width)));
    if (text.length > width)
        add_record(self, slice_of_string(key), text);
}

static void emit_header(struct archive_sink *self, struct tar_header *header)
{
    memcpy(header->magic, TMAGIC, TMAGLEN);
    slice_copy(header->version, slice_of_string(TVERSION));
    memset(header->checksum, ' ', sizeof header->checksum);
    uint32_t sum = 0;
    for (size_t i = 0; i < TAR_BLOCK; i++)
        sum += ((const uint8_t *)header)[i];
    snprintf(header->checksum, sizeof header->checksum, "%06" PRIo32, sum);
    emit(self, header, TAR_BLOCK);
}

static void emit_pax_header(struct archive_sink *self, uint64_t size)
{
    struct tar_header header = {
        .name = "./PaxHeaders/entry", .mode = "0000644", .type = TAR_PAX_TYPE};
    put_number(header.size, sizeof header.size, size);
    emit_header(self, &header);
}

static char type_of(const struct transfer_entry *entry)
{
    if (entry->hard_link.length > 0)
        return LNKTYPE;
    switch (entry->attr.mode & S_IFMT) {
    case S_IFDIR:
        return DIRTYPE;
    case S_IFLNK:
        return SYMTYPE;
    case S_IFCHR:
        return CHRTYPE;
    case S_IFBLK:
        return BLKTYPE;
    case S_IFIFO:
        return FIFOTYPE;
    default:
        return REGTYPE;
    }
}

/* The leading "./" keeps a name from looking like a file's magic. */
static void put_names(struct archive_sink *self, struct tar_header *header)
{
    const struct transfer_entry *entry = &self->entry;
    struct writer *text = &self->text;
    text->length = 0;
    print(text, "./");
    writer_bytes(text, entry->hard_link);
    put_text(self, header->link, "linkpath",
             entry->hard_link.length > 0 ? writer_slice(text) : entry->symlink);
    text->length = 0;
    print(text, "./");
    writer_bytes(text, entry->path);
    if (header->type == DIRTYPE && entry->path.length > 0)
        writer_u8(text, '/');
    if (!entry->sparse) {
        put_text(self, header->name, "path", writer_slice(text));
        return;
    }
    put_text(self, header->name, "path", slice_of_string("./GNUSparseFile.0/file"));
    add_number(self, "GNU.sparse.major", 1);
    add_number(self, "GNU.sparse.minor", 0);
    add_record(self, slice_of_string("GNU.sparse.name"), writer_slice(text));
    add_number(self, "GNU.sparse.realsize", entry->attr.size);
}

/* Leaves a sparse file's map in `text`, and returns the size of all that follows the header. */
static uint64_t map_data(struct archive_sink *self)
{
    const struct transfer_entry *entry = &self->entry;
    self->text.length = 0;
    if (!entry->sparse)
        return self->all.length;
    uint64_t size = 0;
    print(&self->text, "%zu\n", entry->run_count + 1);
    for (size_t i = 0; i < entry->run_count; i++) {
        print(&self->text, "%" PRIu64 "\n%" PRIu64 "\n", entry->runs[i].offset,
              entry->runs[i].length);
        size += entry->runs[i].length;
    }
    print(&self->text, "%" PRIu64 "\n0\n", entry->attr.size);
    return round_up(self->text.length, TAR_BLOCK) + size;
}

static void put_attributes(struct archive_sink *self, struct tar_header *header, uint64_t size)
{
    const struct volume_attr *attr = &self->entry.attr;
    put_number(header->mode, sizeof header->mode, attr->mode & ALLPERMS);
    if (!put_number(header->uid, sizeof header->uid, attr->uid))
        add_number(self, "uid", attr->uid);
    if (!put_number(header->gid, sizeof header->gid, attr->gid))
        add_number(self, "gid", attr->gid);
    /* Beside a sparse file's real size, a "size" record would be ambiguous. */
    if (!put_number(header->size, sizeof header->size, size) && !self->entry.sparse)
        add_number(self, "size", size);
    put_number(header->mtime, sizeof header->mtime,
               attr->mtime.seconds < 0 ? 0 : (uint64_t)attr->mtime.seconds);
    put_number(header->major, sizeof header->major, attr->device_major);
    put_number(header->minor, sizeof header->minor, attr->device_minor);
    add_time(self, "mtime", attr->mtime);
    add_time(self, "atime", attr->atime);
    add_time(self, "ctime", attr->ctime);
}

static int begin_entry(struct sink *sink, const struct transfer_entry *entry)
{
    struct archive_sink *self = (struct archive_sink *)sink;
    struct tar_header header = {.type = type_of(entry)};
    self->entry = *entry;
    self->left_out = S_ISSOCK(entry->attr.mode);
    if (self->left_out) {
        tell_warning(self->listener, entry->path, "left out: tar cannot hold a socket");
        return 0;
    }
    self->all.length = S_ISREG(entry->attr.mode) ? entry->attr.size : 0;
    if (!entry->sparse) {
        self->entry.runs = &self->all;
        self->entry.run_count = 1;
    }
    self->run = self->position = self->records.length = 0;
    for (struct reader pairs = reader_of(entry->xattrs); reader_more(&pairs);) {
        const struct slice name = reader_string(&pairs);
        add_xattr(self, name, reader_string(&pairs));
    }
    put_names(self, &header);
    const uint64_t size = map_data(self);
    put_attributes(self, &header, size);
    if (self->records.failed || self->key.failed || self->text.failed)
        return -ENOMEM;
    emit_pax_header(self, self->records.length);
    emit(self, self->records.data, self->records.length);
    pad(self, TAR_BLOCK);
    emit_header(self, &header);
    self->data_end = self->total + size;
    emit(self, self->text.data, self->text.length);
    pad(self, TAR_BLOCK);
    return self->error;
}

static int write_data(struct sink *sink, uint64_t offset, struct slice bytes)
{
    struct archive_sink *self = (struct archive_sink *)sink;
    /* What the source skips inside a run is written as zeros. */
    for (; self->run < self->entry.run_count; self->run++) {
        const struct data_run run = self->entry.runs[self->run];
        const uint64_t end = run.offset + run.length;
        self->position = max_u64(self->position, run.offset);
        if (offset < self->position || (offset < end && bytes.length > end - offset))
            break;
        emit(self, NULL, min_u64(offset, end) - self->position);
        if (offset < end) {
            emit(self, bytes.data, bytes.length);
            self->position = offset + bytes.length;
            return self->error;
        }
    }
    return -EINVAL;
}

/* They were written with the header, provided that the entry announced them. */
static int check_xattr(struct sink *sink, struct slice name, struct slice value)
{
    (void)name;
    (void)value;
    return ((struct archive_sink *)sink)->entry.xattrs.length > 0 ? 0 : -EINVAL;
}

static int end_entry(struct sink *sink, bool whole)
{
    struct archive_sink *self = (struct archive_sink *)sink;
    if (!whole)
        return -ECANCELED;
    if (!self->left_out)
        emit(self, NULL, round_up(self->data_end, TAR_BLOCK) - self->total);
    return self->error;
}

static int finish(struct sink *sink)
{
    struct archive_sink *self = (struct archive_sink *)sink;
    emit(self, NULL, 2 * TAR_BLOCK);
    pad(self, TAR_RECORD);
    flush(self);
    if (self->error == 0)
        self->error = compressor_finish(self->output);
    self->finished = true;
    return self->error;
}

static void destroy(struct sink *sink)
{
    struct archive_sink *self = (struct archive_sink *)sink;
    /* tar takes a stream that stops between entries for complete, but not one that owes data. */
    if (!self->finished && self->total >= self->data_end) {
        pad(self, TAR_BLOCK);
        emit_pax_header(self, TAR_BLOCK);
    }
    flush(self);
    compressor_destroy(self->output);
    writer_release(&self->buffer);
    writer_release(&self->records);
    writer_release(&self->key);
    writer_release(&self->text);
    free(self);
}

int archive_sink_create(int fd, enum compressor_kind compression,
                        const struct transfer_listener *listener, struct sink **out)
{
    static const struct sink_ops ops = {.begin = begin_entry,
                                        .data = write_data,
                                        .xattr = check_xattr,
                                        .end = end_entry,
                                        .finish = finish,
                                        .destroy = destroy};
    struct archive_sink *self = malloc(sizeof *self);
    if (self == NULL)
        return -ENOMEM;
    *self = (struct archive_sink){.sink.ops = &ops, .listener = listener};
    const int error = compressor_create(fd, compression, &self->output);
    if (error < 0)
        free(self);
    else
        *out = &self->sink;
    return error;
}
