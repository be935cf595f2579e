#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <xxhash.h>

#include "fs/volume/volume.h"
#include "tests/support/specimen.h"

enum {
    DEPTH_MAX = 8,
    NAMES_MAX = 1000,
    READS_MAX = 16, /* for one file */
};

struct lister {
    struct volume *volume;
    FILE *out;
    int error;
    uint32_t names;
    uint8_t bytes[VOLUME_XATTR_MAX];
    char xattr_names[4096];
};

struct next_name {
    bool found;
    uint64_t position;
    char text[VOLUME_NAME_MAX];
    size_t length;
};

static bool succeeded(struct lister *self, int result)
{
    self->error = first_error(self->error, result);
    return result == 0;
}

static void print_name(struct lister *self, uint32_t depth, struct slice name)
{
    fprintf(self->out, "%*s", (int)depth * 2, "");
    for (size_t i = 0; i < name.length; i++)
        fprintf(self->out, name.data[i] >= ' ' && name.data[i] < 0x7f ? "%c" : "\\x%02x",
                name.data[i]);
}

/* Of the data and where it lies; how the holes are kept does not matter. */
static uint64_t sum_contents(struct lister *self, const struct volume_attr *attr)
{
    uint64_t sum = 0;
    size_t done = 1;
    for (uint64_t offset = 0, i = 0; done > 0 && i < READS_MAX; offset += done, i++) {
        const int result = volume_seek(self->volume, attr->ino, offset, true, &offset);
        if (result == -ENXIO || !succeeded(self, result) ||
            !succeeded(self,
                       volume_read(self->volume, attr->ino, offset, self->bytes, 16384, &done)))
            break;
        for (size_t at = 0; at < done; at++)
            sum += self->bytes[at] * ((offset + at + 1) * 0x9e3779b97f4a7c15 ^ (offset + at) >> 7);
    }
    return sum;
}

static void list_xattrs(struct lister *self, uint64_t ino, uint32_t depth)
{
    size_t total = 0;
    if (!succeeded(self, volume_listxattr(self->volume, ino, self->xattr_names,
                                          sizeof self->xattr_names, &total)))
        return;
    for (const char *at = self->xattr_names; at < self->xattr_names + total; at += strlen(at) + 1) {
        size_t length = 0;
        if (!succeeded(self, volume_getxattr(self->volume, ino, slice_of_string(at), self->bytes,
                                             sizeof self->bytes, &length)))
            continue;
        print_name(self, depth, slice_of_string(at));
        fprintf(self->out, " = %zu bytes, %016" PRIx64 "\n", length,
                (uint64_t)XXH3_64bits(self->bytes, length));
    }
}

static bool take_one(void *context, const struct volume_entry *entry)
{
    struct next_name *next = context;
    if (next->found)
        return false;
    next->found = true;
    next->position = entry->next;
    next->length = slice_copy(next->text, entry->name).length;
    return true;
}

static void list_inode(struct lister *self, struct slice name, const struct volume_attr *attr,
                       uint32_t depth)
{
    uint64_t sum = S_ISREG(attr->mode) ? sum_contents(self, attr) : 0;
    char *target = (char *)self->bytes;
    if (S_ISLNK(attr->mode) && succeeded(self, volume_readlink(self->volume, attr->ino, target)))
        sum = XXH3_64bits(target, strlen(target));
    print_name(self, depth, name);
    fprintf(self->out, ": #%" PRIu64 " %o %u:%u %" PRIu64 " links, %" PRIu64 " bytes, %u,%u",
            attr->ino, attr->mode, attr->uid, attr->gid, attr->links, attr->size,
            attr->device_major, attr->device_minor);
    const struct volume_time times[] = {attr->atime, attr->mtime, attr->ctime};
    for (uint32_t i = 0; i < 3; i++)
        fprintf(self->out, " %" PRId64 ".%09u", times[i].seconds, times[i].nanoseconds);
    fprintf(self->out, " %016" PRIx64 "\n", sum);
    list_xattrs(self, attr->ino, depth + 1);

    for (struct next_name next = {.position = 2};
         S_ISDIR(attr->mode) && depth < DEPTH_MAX && self->names++ < NAMES_MAX;
         next.found = false) {
        struct volume_attr child;
        if (!succeeded(self, volume_list(self->volume, attr->ino, next.position, false, take_one,
                                         &next)) ||
            !next.found)
            break;
        if (!succeeded(self, volume_lookup(self->volume, attr->ino,
                                           slice_of(next.text, next.length), &child)))
            continue;
        list_inode(self, slice_of(next.text, next.length), &child, depth + 1);
        volume_forget(self->volume, child.ino, 1);
    }
}

int specimen_list(struct volume *volume, FILE *out)
{
    struct lister self = {.volume = volume, .out = out};
    struct volume_attr root;
    if (succeeded(&self, volume_getattr(volume, VOLUME_ROOT, &root)))
        list_inode(&self, slice_of_string("/"), &root, 0);
    return self.error;
}

char *specimen_listing(struct memory_device *device, bool read_only)
{
    char *text = NULL;
    size_t length = 0;
    struct volume *volume = NULL;
    FILE *out = open_memstream(&text, &length);
    if (specimen_open(device, read_only, &volume) < 0 || specimen_list(volume, out) < 0 ||
        volume_close(volume) < 0 || fclose(out) != 0)
        abort();
    return text;
}
