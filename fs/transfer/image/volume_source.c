#include "fs/transfer/image/volume_source.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "fs/transfer/common.h"

enum {
    PIECE_BYTES = 1 << 20,
    RUN_ALIGNMENT = 512,
    SMALL_BYTES = 4096, /* too small for a hole to be worth looking for */
};

struct inode_sender {
    struct volume *volume;
    const struct transfer_listener *listener;
    struct sink *sink;
    struct transfer_entry entry;
    struct writer runs;
    struct writer xattrs;
    int failure; /* the volume's error, where a function returns the sink's */
};

static int find_runs(struct inode_sender *sender)
{
    const struct volume_attr *attr = &sender->entry.attr;
    struct data_run *last = NULL;
    for (uint64_t start = 0, end = 0; end < attr->size;) {
        int error = volume_seek(sender->volume, attr->ino, end, true, &start);
        if (error == 0)
            error = volume_seek(sender->volume, attr->ino, start, false, &end);
        if (error < 0)
            return error == -ENXIO ? 0 : error;
        start -= start % RUN_ALIGNMENT;
        end = min_u64(round_up(end, RUN_ALIGNMENT), attr->size);
        if (last == NULL || last->offset + last->length < start) {
            last = writer_extend(&sender->runs, sizeof *last);
            if (last == NULL)
                return -ENOMEM;
            last->offset = start;
        }
        last->length = end - last->offset;
    }
    return 0;
}

static int map_holes(struct inode_sender *sender)
{
    struct transfer_entry *entry = &sender->entry;
    if (entry->attr.size == 0 || (entry->attr.size <= SMALL_BYTES && entry->attr.blocks > 0))
        return 0;
    const int error = find_runs(sender);
    entry->runs = (const struct data_run *)sender->runs.data;
    entry->run_count = sender->runs.length / sizeof *entry->runs;
    entry->sparse = entry->run_count != 1 || entry->runs[0].length != entry->attr.size;
    return error;
}

static int send_run(struct inode_sender *sender, struct data_run run, uint8_t *buffer)
{
    int error = 0;
    while (error == 0 && run.length > 0) {
        const size_t length = (size_t)min_u64(run.length, PIECE_BYTES);
        size_t done = 0;
        sender->failure =
            volume_read(sender->volume, sender->entry.attr.ino, run.offset, buffer, length, &done);
        if (done != length)
            sender->failure = first_error(sender->failure, -EIO);
        if (sender->failure < 0)
            break;
        error = sender->sink->ops->data(sender->sink, run.offset, slice_of(buffer, length));
        tell_progress(sender->listener, 0, length);
        run = (struct data_run){run.offset + length, run.length - length};
    }
    return error;
}

static int send_contents(struct inode_sender *sender)
{
    const struct transfer_entry *entry = &sender->entry;
    if (!S_ISREG(entry->attr.mode) || entry->attr.size == 0)
        return 0;
    const struct data_run all = {.length = entry->attr.size};
    const size_t count = entry->sparse ? entry->run_count : 1;
    uint8_t *buffer = malloc((size_t)min_u64(entry->attr.size, PIECE_BYTES));
    int error = buffer == NULL ? -ENOMEM : 0;
    for (size_t i = 0; error == 0 && sender->failure == 0 && i < count; i++)
        error = send_run(sender, entry->sparse ? entry->runs[i] : all, buffer);
    free(buffer);
    return error;
}

int volume_gather_xattrs(struct volume *volume, uint64_t ino, struct writer *out)
{
    size_t total = 0;
    int error = volume_listxattr(volume, ino, NULL, 0, &total);
    if (error < 0 || total == 0)
        return error;
    char *names = malloc(total + VOLUME_XATTR_MAX);
    if (names == NULL)
        return -ENOMEM;
    char *value = names + total;
    error = volume_listxattr(volume, ino, names, total, &total);
    for (size_t at = 0, length = 0; error == 0 && at < total;) {
        const struct slice name = slice_of_string(names + at);
        at += name.length + 1;
        error = volume_getxattr(volume, ino, name, value, VOLUME_XATTR_MAX, &length);
        if (error == 0) {
            writer_string(out, name);
            writer_string(out, slice_of(value, length));
        }
    }
    free(names);
    return out->failed ? -ENOMEM : error;
}

static int describe(struct inode_sender *sender, uint64_t ino, char *target)
{
    struct transfer_entry *entry = &sender->entry;
    int error = volume_getattr(sender->volume, ino, &entry->attr);
    if (error < 0)
        return error;
    if (S_ISLNK(entry->attr.mode)) {
        error = volume_readlink(sender->volume, ino, target);
        entry->symlink = error == 0 ? slice_of_string(target) : slice_empty();
    } else if (S_ISREG(entry->attr.mode)) {
        error = map_holes(sender);
    }
    if (error == 0)
        error = volume_gather_xattrs(sender->volume, ino, &sender->xattrs);
    entry->xattrs = writer_slice(&sender->xattrs);
    return error;
}

int volume_send_inode(struct volume *volume, uint64_t ino, struct slice path,
                      const struct transfer_listener *listener, struct sink *sink)
{
    char target[VOLUME_SYMLINK_MAX + 1];
    struct inode_sender sender = {
        .volume = volume, .listener = listener, .sink = sink, .entry = {.path = path}};
    sender.failure = describe(&sender, ino, target);
    const bool begun = sender.failure == 0;
    int error = begun ? sink->ops->begin(sink, &sender.entry) : 0;
    if (error == 0 && begun)
        error = send_contents(&sender);
    if (error == 0 && sender.failure == 0)
        error = send_xattrs(sink, sender.entry.xattrs);
    if (sender.failure < 0)
        tell_problem(listener, path, "cannot read it from the image: %s",
                     error_text(sender.failure));
    if (error == 0 && begun)
        error = sink->ops->end(sink, sender.failure == 0);
    tell_progress(listener, 1, 0);
    writer_release(&sender.runs);
    writer_release(&sender.xattrs);
    return begun ? error : ENTRY_MISSING;
}
