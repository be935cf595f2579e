#include "fs/transfer/archive/archive_source.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "engine/base/assertion.h"
#include "fs/transfer/archive/archive_input.h"
#include "fs/transfer/archive/archive_xattrs.h"
#include "fs/transfer/archive/link_targets.h"
#include "fs/transfer/archive/pax_time.h"
#include "fs/transfer/archive/tar_header.h"
#include "fs/volume/records/records.h"

struct archive_source {
    const char *name;
    int fd;
    off_t start; /* of the archive in `fd`; -1 for a pipe */
    struct archive_options options;
    const struct transfer_listener *listener;
    struct archive_input *input;
    struct archive *reader; /* the input's */
    struct archive_entry *header;
    int status;      /* of reading it */
    uint64_t number; /* of the entries before it */
    struct link_targets targets;
    struct writer path;
    struct writer hard_link;
    struct writer tar_headers;
    struct archive_xattrs xattrs;
};

static bool format_is(const struct archive_source *source, int format)
{
    return (archive_format(source->reader) & ARCHIVE_FORMAT_BASE_MASK) == format;
}

static const char *reader_failure(const struct archive_source *source)
{
    const char *text = archive_error_string(source->reader);
    return text != NULL ? text : "it ends too soon";
}

/* What a sound archive has that libarchive cannot read, and the way around it; or NULL. */
static const char *limit_met(const struct archive_source *source)
{
    if (archive_read_has_encrypted_entries(source->reader) > 0 ||
        strstr(reader_failure(source), "Encryption is not supported") != NULL)
        return "is encrypted; unpack it, and load the directory";
    if (strstr(reader_failure(source), "Special header too large") != NULL)
        return "has an entry with over 1 MiB of pax records or names, which is this libarchive's "
               "limit; unpack it with tar, and load the directory";
    if (strstr(reader_failure(source), "Unknown codec") != NULL)
        return "uses a compression method that this libarchive lacks; unpack it, and load the "
               "directory";
    return NULL;
}

static int fail(const struct archive_source *source)
{
    const struct slice name = slice_of_string(source->name);
    const char *failure = archive_input_failure(source->input);
    if (failure == NULL && archive_format(source->reader) != 0)
        failure = limit_met(source);
    if (failure != NULL)
        tell_problem(source->listener, name, "%s", failure);
    else if (archive_format(source->reader) == 0)
        tell_problem(source->listener, name,
                     "is not an archive, or its start is damaged; give a tar, cpio or zip archive");
    else if (source->path.length > 0)
        tell_problem(source->listener, name, "is truncated or damaged at or after %.*s: %s",
                     (int)min_u64(source->path.length, 512), (const char *)source->path.data,
                     reader_failure(source));
    else
        tell_problem(source->listener, name, "is truncated or damaged: %s", reader_failure(source));
    return -EBADMSG;
}

static struct volume_time time_of(struct archive_source *source, const char *key, int64_t seconds,
                                  int64_t nanoseconds)
{
    struct volume_time time = {seconds, (uint32_t)nanoseconds};
    if (seconds <= 0 && nanoseconds > 0 && format_is(source, ARCHIVE_FORMAT_TAR)) {
        archive_input_headers(source->input, source->reader, &source->tar_headers);
        pax_time_correct(writer_slice(&source->tar_headers), key, &time);
    }
    return time;
}

/* Newer versions of libarchive ignore the mode of a tar header that comes after an ACL. */
static uint32_t mode_of(struct archive_source *source)
{
    const uint32_t mode = archive_entry_mode(source->header) & (S_IFMT | ALLPERMS);
    /* Without Rock Ridge there are no modes, and libarchive's would shut out all but root. */
    if (archive_format(source->reader) == ARCHIVE_FORMAT_ISO9660 &&
        (mode & (S_IRWXG | S_IRWXO)) == 0)
        return (mode & S_IFMT) | (S_ISDIR(mode) ? 0755U : 0644U);
    if (!format_is(source, ARCHIVE_FORMAT_TAR))
        return mode;
    archive_input_headers(source->input, source->reader, &source->tar_headers);
    const bool from_acl = (mode & ACCESSPERMS) != 0 ||
                          (archive_entry_acl_types(source->header) & ARCHIVE_ENTRY_ACL_TYPE_ACCESS);
    return mode | (pax_header_mode(writer_slice(&source->tar_headers)) &
                   (from_acl ? S_ISUID | S_ISGID | S_ISVTX : ALLPERMS));
}

static struct volume_attr attr_of(struct archive_source *source)
{
    struct archive_entry *header = source->header;
    struct volume_attr attr = {
        .mode = mode_of(source),
        .uid = (uint32_t)archive_entry_uid(header),
        .gid = (uint32_t)archive_entry_gid(header),
        .mtime =
            time_of(source, "mtime", archive_entry_mtime(header), archive_entry_mtime_nsec(header)),
    };
    attr.atime = attr.ctime = attr.mtime;
    if (archive_entry_atime_is_set(header))
        attr.atime =
            time_of(source, "atime", archive_entry_atime(header), archive_entry_atime_nsec(header));
    if (archive_entry_ctime_is_set(header))
        attr.ctime =
            time_of(source, "ctime", archive_entry_ctime(header), archive_entry_ctime_nsec(header));
    if (S_ISCHR(attr.mode) || S_ISBLK(attr.mode)) {
        attr.device_major = (uint32_t)archive_entry_rdevmajor(header);
        attr.device_minor = (uint32_t)archive_entry_rdevminor(header);
    }
    return attr;
}

/* Fills in what depends on the type. Returns what is wrong, or NULL. */
static const char *describe_type(struct archive_source *source, struct transfer_entry *entry)
{
    struct volume_attr *attr = &entry->attr;
    const char *hard_link = archive_entry_hardlink(source->header);
    const char *symlink = archive_entry_symlink(source->header);
    if (hard_link != NULL && !S_ISDIR(attr->mode)) {
        if (path_normalise(slice_of_string(hard_link), &source->hard_link) != NULL ||
            source->hard_link.length == 0)
            return "it is a hard link to a path that has '..' in it or names no file";
        entry->hard_link = writer_slice(&source->hard_link);
        attr->mode |= attr->mode & S_IFMT ? 0 : S_IFREG;
    } else if (S_ISLNK(attr->mode)) {
        entry->symlink = slice_of_string(symlink != NULL ? symlink : "");
        attr->mode |= ACCESSPERMS;
        attr->size = entry->symlink.length;
        if (attr->size == 0 || attr->size > VOLUME_SYMLINK_MAX)
            return "its target is empty or too long";
    }
    if (S_ISREG(attr->mode)) {
        attr->size = (uint64_t)archive_entry_size(source->header);
        return attr->size > INT64_MAX ? "its size is negative" : NULL;
    }
    return inode_type_is_valid(attr->mode) ? NULL
                                           : "it is of no known type, or continues another volume";
}

/* The only harmless warning is the one about names that our locale provokes. */
static bool header_is_sound(const struct archive_source *source)
{
    return source->status == ARCHIVE_OK ||
           (source->status == ARCHIVE_WARN && strstr(reader_failure(source), " be converted ") &&
            format_is(source, ARCHIVE_FORMAT_TAR));
}

/* If the entry cannot be sent, says why and returns false. */
static bool describe(struct archive_source *source, struct transfer_entry *entry)
{
    const struct slice raw = archive_input_path(source->input, source->header);
    const char *wrong = path_normalise(raw, &source->path);
    if (wrong != NULL) {
        tell_problem(source->listener, raw, "left out: its path %s", wrong);
        return false;
    }
    *entry = (struct transfer_entry){.path = writer_slice(&source->path), .attr = attr_of(source)};
    if (S_ISREG(entry->attr.mode) && raw.length > 0 && raw.data[raw.length - 1] == '/')
        entry->attr.mode = S_IFDIR | (entry->attr.mode & ALLPERMS);
    if (!header_is_sound(source))
        wrong = reader_failure(source);
    else if (raw.length == 0)
        wrong = "an entry has no name";
    else if (archive_entry_uid(source->header) != entry->attr.uid ||
             archive_entry_gid(source->header) != entry->attr.gid)
        wrong = "its owner or group does not fit in 32 bits";
    else
        wrong = describe_type(source, entry);
    if (wrong != NULL)
        tell_problem(source->listener, raw, "left out: %s", wrong);
    return wrong == NULL;
}

/* Returns the sink's error. The archive's is left in `status`, and clears `whole`. */
static int send_data(struct archive_source *source, const struct transfer_entry *entry,
                     struct sink *sink, bool *whole)
{
    const uint64_t size = entry->attr.size;
    const bool iso = format_is(source, ARCHIVE_FORMAT_ISO9660);
    uint64_t end = 0;
    uint64_t stored = 0;
    bool ambiguous = false;
    const void *data;
    size_t length;
    la_int64_t at;
    while ((source->status = archive_read_data_block(source->reader, &data, &length, &at)) ==
           ARCHIVE_OK) {
        const uint64_t offset = (uint64_t)at;
        /* libarchive gives a whole block for the zeros at the end of a zisofs file. */
        if (iso && offset <= size)
            length = (size_t)min_u64(length, size - offset);
        if (length == 0)
            continue;
        /* GNU tar pads each run of data to whole blocks, and libarchive does not. */
        ambiguous =
            offset > end && stored % TAR_BLOCK != 0 && format_is(source, ARCHIVE_FORMAT_TAR);
        if (ambiguous || offset < end || offset > size || length > size - offset)
            break;
        const int error = sink->ops->data(sink, offset, slice_of(data, length));
        if (error < 0)
            return error;
        end = offset + length;
        stored += length;
        tell_progress(source->listener, 0, length);
    }
    /* Only tar and zisofs have holes. */
    *whole = source->status == ARCHIVE_EOF &&
             (end == size || iso || format_is(source, ARCHIVE_FORMAT_TAR));
    if (!*whole && archive_entry_is_encrypted(source->header))
        source->status = ARCHIVE_FATAL; /* so that it is said once */
    if (!*whole && source->status != ARCHIVE_FATAL)
        tell_problem(source->listener, entry->path, "cannot be read from %s: %s", source->name,
                     source->status < 0 ? reader_failure(source)
                     : ambiguous ? "its holes start amid blocks, which tars store differently; "
                                   "unpack it with the tar that made it"
                                 : "its data does not fit its size");
    return 0;
}

static int memory_error(const struct archive_source *source)
{
    return source->path.failed || source->hard_link.failed || source->tar_headers.failed ? -ENOMEM
                                                                                         : 0;
}

/* Gives 0, ENTRY_MISSING if it could not be read whole, or the sink's error. */
static int send_entry(struct archive_source *source, struct transfer_entry *entry,
                      struct sink *sink)
{
    bool whole = true;
    int error = archive_xattrs_gather(&source->xattrs, source->header, entry, source->listener);
    if (error == 0)
        error = sink->ops->begin(sink, entry);
    if (error == 0 && S_ISREG(entry->attr.mode) &&
        (entry->attr.size > 0 || !archive_entry_size_is_set(source->header)))
        error = send_data(source, entry, sink, &whole);
    if (error == 0 && whole)
        error = send_xattrs(sink, entry->xattrs);
    tell_progress(source->listener, 1, 0);
    if (error == 0)
        error = sink->ops->end(sink, whole);
    return first_error(error, whole ? 0 : ENTRY_MISSING);
}

/* The entry's path, before the entry is judged. One that cannot be normalised stays as it is. */
static struct slice peek_path(struct archive_source *source)
{
    const struct slice raw = archive_input_path(source->input, source->header);
    return path_normalise(raw, &source->path) == NULL ? writer_slice(&source->path) : raw;
}

/* In cpio, a file's contents may come with a later name. This gives its first, or else is empty. */
static struct slice peek_filled_path(struct archive_source *source)
{
    const char *target = archive_entry_hardlink(source->header);
    return target != NULL && archive_entry_size(source->header) > 0 &&
                   archive_entry_filetype(source->header) == AE_IFREG &&
                   path_normalise(slice_of_string(target), &source->hard_link) == NULL
               ? writer_slice(&source->hard_link)
               : slice_empty();
}

/* For such a later name, if that is not to be sent itself. */
static int send_contents_to(struct archive_source *source, struct slice path, struct sink *sink)
{
    struct transfer_entry entry;
    if (!describe(source, &entry))
        return 0;
    entry.path = entry.hard_link = path;
    return only_error(send_entry(source, &entry, sink));
}

static int refuse_link(const struct archive_source *source, struct slice path, struct slice target,
                       const char *cause)
{
    tell_problem(source->listener, path, "left out: it is a hard link to %.*s, %s",
                 (int)min_u64(target.length, 512), (const char *)target.data, cause);
    return ENTRY_MISSING;
}

static int send_taken(struct archive_source *source, struct sink *sink)
{
    struct transfer_entry entry;
    int result = describe(source, &entry) ? 0 : ENTRY_MISSING;
    if (memory_error(source) < 0)
        return -ENOMEM;
    if (result == 0 && entry.hard_link.length > 0) {
        if (link_targets_is_lost(&source->targets, entry.hard_link))
            result = refuse_link(source, entry.path, entry.hard_link, "which could not be read");
        else if (filter_takes(&source->options.filter, entry.hard_link) &&
                 !link_targets_is_stray(&source->targets, entry.hard_link))
            result = 0;
        else if (source->start >= 0)
            return link_targets_add_stray(&source->targets, &entry, source->number);
        else
            result = refuse_link(source, entry.path, entry.hard_link,
                                 "whose contents have passed in the pipe; load that name too, or "
                                 "load the archive from a file");
    }
    if (result == 0)
        result = send_entry(source, &entry, sink);
    return result < 0 ? result
                      : link_targets_note(&source->targets, peek_path(source), result == 0);
}

/* Nothing is said of an entry that the filter leaves out, however bad it is. */
static int send_if_taken(struct archive_source *source, struct sink *sink)
{
    const struct transfer_filter *filter = &source->options.filter;
    if (filter->takes == NULL || filter_takes(filter, peek_path(source)))
        return send_taken(source, sink);
    const struct slice filled = peek_filled_path(source);
    return filled.length > 0 && filter_takes(filter, filled) &&
                   !link_targets_is_lost(&source->targets, filled)
               ? send_contents_to(source, filled, sink)
               : 0;
}

/* In the second reading. The first stray takes its target's place, and the others link to it. */
static int send_if_targeted(struct archive_source *source, struct sink *sink)
{
    struct stray_link *const *strays = source->targets.strays;
    const struct slice filled = peek_filled_path(source);
    struct transfer_entry entry;
    size_t first = 0;
    if (filled.length > 0)
        return link_targets_find(&source->targets, filled, 0, &first) > 0 && strays[first]->sent
                   ? send_contents_to(source, strays[first]->path, sink)
                   : 0;
    const size_t count =
        link_targets_find(&source->targets, peek_path(source), source->number, &first);
    if (count == 0)
        return 0;
    /* An entry that is of no use has still replaced any earlier one of its path. */
    const bool usable = describe(source, &entry) && !S_ISDIR(entry.attr.mode);
    const bool chained = usable && entry.hard_link.length > 0;
    entry.path = strays[first]->path;
    int result = usable && !chained ? send_entry(source, &entry, sink) : ENTRY_MISSING;
    for (size_t i = first; result >= 0 && i < first + count; i++) {
        if (result == 0 && i > first)
            result = send_link(sink, strays[i]->path, entry.path, &entry.attr);
        strays[i]->sent = result == 0;
        strays[i]->chained = chained;
    }
    return only_error(result);
}

/* libarchive would search on past a bad header, and could take a file's contents for entries. */
static int read_header(struct archive_source *source)
{
    if (source->status != ARCHIVE_FATAL)
        source->status = archive_input_next_header(source->input, source->reader, &source->header);
    return source->status == ARCHIVE_FATAL || source->status == ARCHIVE_RETRY ? fail(source) : 0;
}

static int start(struct archive_source *source)
{
    archive_input_destroy(source->input);
    source->input = archive_input_create(source->fd, source->options.ignores_zeros);
    source->status = ARCHIVE_OK;
    if (source->input == NULL)
        return -ENOMEM;
    if (archive_input_open(source->input, &source->reader) != ARCHIVE_OK)
        return fail(source);
    const locale_t outer = uselocale(archive_input_locale(source->input));
    const int error = read_header(source);
    uselocale(outer);
    return error;
}

static int read_entries(struct archive_source *source, struct sink *sink,
                        int (*send)(struct archive_source *source, struct sink *sink))
{
    const locale_t outer = uselocale(archive_input_locale(source->input));
    int error = 0;
    for (source->number = 0; error == 0 && source->status != ARCHIVE_EOF; source->number++) {
        error = send(source, sink);
        if (error == 0)
            error = memory_error(source);
        if (error == 0)
            error = read_header(source);
    }
    uselocale(outer);
    return error;
}

static int read_again(struct archive_source *source, struct sink *sink)
{
    const int error = lseek(source->fd, source->start, SEEK_SET) < 0 ? -errno : start(source);
    return error < 0 ? error : read_entries(source, sink, send_if_targeted);
}

int archive_send(struct archive_source *source, struct sink *sink)
{
    ASSERT(source->reader != NULL);
    struct link_targets *targets = &source->targets;
    int error = read_entries(source, sink, send_if_taken);
    const char *wrong =
        error == 0 ? archive_input_check_end(source->input, source->reader, &source->options.filter)
                   : NULL;
    if (wrong != NULL)
        tell_problem(source->listener, slice_of_string(source->name), "%s", wrong);
    const bool damaged = wrong != NULL;
    link_targets_sort(targets);
    if (error == 0 && targets->count > 0)
        error = read_again(source, sink);
    for (size_t i = 0; (error == 0 || error == -EBADMSG) && i < targets->count; i++) {
        const struct stray_link *stray = targets->strays[i];
        if (!stray->sent)
            refuse_link(source, stray->path, stray->target,
                        stray->chained ? "which is itself a hard link; load that name too"
                                       : "which could not be read");
    }
    return first_error(error, damaged ? -EBADMSG : 0);
}

int archive_source_open(int fd, const char *name, const struct archive_options *options,
                        const struct transfer_listener *listener, struct archive_source **out)
{
    struct archive_source *source = malloc(sizeof *source);
    if (source == NULL)
        return -ENOMEM;
    *source = (struct archive_source){.name = name,
                                      .fd = fd,
                                      .start = lseek(fd, 0, SEEK_CUR),
                                      .options = *options,
                                      .listener = listener};
    const int error = start(source);
    if (error < 0)
        archive_source_close(source);
    else
        *out = source;
    return error;
}

bool archive_source_is_compressed(const struct archive_source *source)
{
    return archive_input_is_compressed(source->input);
}

bool archive_source_is_empty(const struct archive_source *source)
{
    return source->status == ARCHIVE_EOF;
}

void archive_source_close(struct archive_source *source)
{
    if (source == NULL)
        return;
    archive_input_destroy(source->input);
    writer_release(&source->path);
    writer_release(&source->hard_link);
    writer_release(&source->tar_headers);
    link_targets_release(&source->targets);
    archive_xattrs_release(&source->xattrs);
    free(source);
}
