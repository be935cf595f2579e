#include "fs/transfer/image/canonical_sink.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "engine/hashing/hasher.h"
#include "fs/transfer/common.h"
#include "fs/transfer/image/volume_source.h"
#include "fs/volume/records/records.h"

enum {
    BLOCK_BYTES = 4096
};

struct named_value {
    struct slice name;
    struct slice value;
};

struct canonical_sink {
    struct sink sink;
    const struct canonical_rules *rules;
    struct sink *next;
    uint64_t *digest;

    struct transfer_entry entry;
    bool passes; /* the entry goes to `next` */
    struct writer xattrs;
    bool has_block;
    uint64_t block_offset;
    uint8_t block[BLOCK_BYTES];
};

static struct canonical_sink *self_of(struct sink *sink)
{
    return (struct canonical_sink *)sink;
}

static void fold(const struct canonical_sink *self, uint64_t number, struct slice bytes)
{
    if (self->digest != NULL)
        *self->digest = digest_fold(*self->digest, number, bytes);
}

static void fold_entry(const struct canonical_sink *self)
{
    const struct transfer_entry *entry = &self->entry;
    const struct volume_attr *attr = &entry->attr;
    const uint64_t numbers[] = {htole64(attr->mode),
                                htole64(attr->uid),
                                htole64(attr->gid),
                                htole64(attr->device_major),
                                htole64(attr->device_minor),
                                htole64((uint64_t)attr->mtime.seconds),
                                htole64(attr->mtime.nanoseconds)};
    fold(self, attr->size, slice_of(numbers, sizeof numbers));
    fold(self, 0, entry->path);
    fold(self, 0, entry->symlink);
    fold(self, 0, entry->hard_link);
}

static int begin_entry(struct sink *sink, const struct transfer_entry *entry)
{
    struct canonical_sink *self = self_of(sink);
    const struct volume_clock *clock = &self->rules->clock;
    struct volume_attr attr = entry->attr;
    const bool unlisted = S_ISDIR(attr.mode) && attr.mtime.seconds == CANONICAL_UNLISTED;
    attr.atime = attr.ctime = attr.mtime =
        unlisted ? clock_now(clock) : clock_clamp(clock, attr.mtime);
    self->entry = (struct transfer_entry){.path = entry->path,
                                          .symlink = entry->symlink,
                                          .hard_link = entry->hard_link,
                                          .attr = attr};
    self->xattrs.length = 0;
    const bool omitted = unlisted && self->rules->omits_unlisted;
    if (!omitted)
        fold_entry(self);
    self->passes = self->next != NULL && !omitted;
    return self->passes ? self->next->ops->begin(self->next, &self->entry) : 0;
}

static int end_block(struct canonical_sink *self)
{
    static const uint8_t zeros[BLOCK_BYTES];
    if (!self->has_block)
        return 0;
    self->has_block = false;
    const struct slice block = slice_of(
        self->block, (size_t)min_u64(BLOCK_BYTES, self->entry.attr.size - self->block_offset));
    if (memcmp(block.data, zeros, block.length) == 0)
        return 0;
    fold(self, self->block_offset, block);
    const int error =
        self->passes ? self->next->ops->data(self->next, self->block_offset, block) : 0;
    memset(self->block, 0, block.length);
    return error;
}

static int take_data(struct sink *sink, uint64_t offset, struct slice bytes)
{
    struct canonical_sink *self = self_of(sink);
    for (size_t done = 0; done < bytes.length;) {
        const size_t start = (size_t)((offset + done) % BLOCK_BYTES);
        const size_t length = (size_t)min_u64(bytes.length - done, BLOCK_BYTES - start);
        const int error = offset + done - start != self->block_offset ? end_block(self) : 0;
        if (error < 0)
            return error;
        self->has_block = true;
        self->block_offset = offset + done - start;
        memcpy(self->block + start, bytes.data + done, length);
        done += length;
    }
    return 0;
}

static int take_xattr(struct sink *sink, struct slice name, struct slice value)
{
    struct writer *xattrs = &self_of(sink)->xattrs;
    writer_string(xattrs, name);
    writer_string(xattrs, value);
    return xattrs->failed ? -ENOMEM : 0;
}

static int by_name(const void *first, const void *second)
{
    return slice_compare(((const struct named_value *)first)->name,
                         ((const struct named_value *)second)->name);
}

static int send_sorted_xattrs(const struct canonical_sink *self)
{
    struct named_value *xattrs = NULL;
    size_t count = 0;
    size_t capacity = 0;
    int error = 0;
    for (struct reader reader = reader_of(writer_slice(&self->xattrs));
         reader_more(&reader) &&
         (error = array_reserve(&xattrs, &capacity, count + 1, sizeof *xattrs)) == 0;
         count++) {
        xattrs[count].name = reader_string(&reader);
        xattrs[count].value = reader_string(&reader);
    }
    if (count > 1)
        qsort(xattrs, count, sizeof *xattrs, by_name);
    for (size_t i = 0; error == 0 && i < count; i++) {
        fold(self, 0, xattrs[i].name);
        fold(self, 0, xattrs[i].value);
        if (self->passes)
            error = self->next->ops->xattr(self->next, xattrs[i].name, xattrs[i].value);
    }
    free(xattrs);
    return error;
}

static int end_entry(struct sink *sink, bool whole)
{
    struct canonical_sink *self = self_of(sink);
    int error = end_block(self);
    if (error == 0)
        error = send_sorted_xattrs(self);
    return error == 0 && self->passes ? self->next->ops->end(self->next, whole) : error;
}

int canonical_send(struct volume *volume, const struct canonical_rules *rules,
                   const struct transfer_listener *listener, struct sink *sink, uint64_t *digest)
{
    static const struct sink_ops ops = {
        .begin = begin_entry, .data = take_data, .xattr = take_xattr, .end = end_entry};
    struct canonical_sink self = {.sink.ops = &ops, .rules = rules, .next = sink};
    self.digest = digest;
    const int error = volume_send_tree(volume, VOLUME_ROOT, listener, &self.sink);
    writer_release(&self.xattrs);
    return error;
}
