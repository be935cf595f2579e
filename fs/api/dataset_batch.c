/* Turns found records into files with contents, for the library's users. */
#include "fs/api/dataset_batch.h"

#include <stdlib.h>

#include "engine/store/many.h"
#include "fs/volume/contents/whole.h"
#include "fs/volume/state/file.h"

enum {
    /* A larger file has memory of its own, so that one that is too large fails alone. */
    SHARED_BYTES_MAX = 1 << 20
};

struct phfs_dataset_batch {
    size_t count;
    uint8_t *bytes; /* the paths, and all but large files */
    struct phfs_dataset_file files[];
};

struct linked_file {
    size_t index;
    uint8_t key[NUMBER_BYTES_MAX];
    uint8_t *record;
};

struct batch_making {
    struct volume *volume;
    const struct batch_request *request;
    struct phfs_dataset_batch *batch;
    struct inode *inodes;
    struct linked_file *links;
    size_t link_count;
};

static const struct pick *pick_at(const struct batch_making *self, size_t index)
{
    return &self->request->picks->items[self->request->first + index];
}

static int decode(struct volume *volume, struct slice key, struct slice value, struct inode *out)
{
    struct key_parts parts;
    if (key_parse(key, &parts) && inode_decode(&volume->layout, &parts, value, out) &&
        S_ISREG(out->attr.mode))
        return 0;
    return volume_damage(volume, parts.number,
                         parts.kind == KEY_NAME ? "entry in this directory" : "record");
}

/* Takes files until their lengths, as far as they are known, pass the limit. */
static void decode_names(struct batch_making *self)
{
    const struct picks *picks = self->request->picks;
    struct phfs_dataset_batch *batch = self->batch;
    for (uint64_t room = self->request->bytes_max;
         batch->count < self->request->count && room > 0;) {
        const size_t i = batch->count++;
        const struct pick *pick = pick_at(self, i);
        struct phfs_dataset_file *file = &batch->files[i];
        *file = (struct phfs_dataset_file){
            .size = sizeof *file, .error = pick->error, .number = pick->number};
        if (file->error == 0)
            file->error = decode(self->volume, pick_key(picks, pick), pick_value(picks, pick),
                                 &self->inodes[i]);
        if (file->error == 0 && self->inodes[i].is_link)
            self->links[self->link_count++] = (struct linked_file){.index = i};
        else if (file->error == 0)
            file->length = self->inodes[i].attr.size;
        if (room != UINT64_MAX)
            room = count_down(room, file->length);
    }
}

static void receive_link(void *context, size_t index, int error, struct slice value)
{
    struct batch_making *self = context;
    struct linked_file *link = &self->links[index];
    struct inode *inode = &self->inodes[link->index];
    const struct key key = key_of(KEY_INODE, inode->attr.ino);
    if (error == -ENOENT)
        error = volume_damage(self->volume, inode->attr.ino, "or missing record");
    if (error == 0 && (link->record = malloc(value.length + 1)) == NULL)
        error = -ENOMEM;
    if (error == 0)
        error = decode(self->volume, key_slice(&key), slice_copy(link->record, value), inode);
    self->batch->files[link->index].error = error;
    self->batch->files[link->index].length = error == 0 ? inode->attr.size : 0;
}

static int follow_links(struct batch_making *self)
{
    if (self->link_count == 0)
        return 0;
    struct slice *keys = reallocarray(NULL, self->link_count, sizeof *keys);
    if (keys == NULL)
        return -ENOMEM;
    for (size_t i = 0; i < self->link_count; i++) {
        const struct key key = key_of(KEY_INODE, self->inodes[self->links[i].index].attr.ino);
        keys[i] = slice_copy(self->links[i].key, key_slice(&key));
    }
    const int error =
        store_get_many(self->volume->store, keys, self->link_count, true, receive_link, self);
    free(keys);
    return error;
}

/* Cuts the batch to the limit, and returns the size of its `bytes`. */
static size_t measure(const struct batch_making *self)
{
    struct phfs_dataset_batch *batch = self->batch;
    uint64_t room = self->request->bytes_max;
    size_t size = 1;
    for (size_t i = 0; i < batch->count; i++) {
        const uint64_t length = self->request->paths_only ? 0 : batch->files[i].length;
        if (i > 0 && length > room) {
            batch->count = i;
            break;
        }
        if (room != UINT64_MAX)
            room = count_down(room, length);
        size += pick_at(self, i)->path_length + 1 + (length <= SHARED_BYTES_MAX ? length : 0);
    }
    return size;
}

static void drop_contents(struct phfs_dataset_file *file)
{
    if (file->length > SHARED_BYTES_MAX)
        free((void *)file->contents);
    file->contents = NULL;
}

static int fill(struct batch_making *self)
{
    struct phfs_dataset_batch *batch = self->batch;
    uint8_t *next = batch->bytes = malloc(measure(self));
    struct whole_read *reads = calloc(batch->count + 1, sizeof *reads);
    int error = next != NULL && reads != NULL ? 0 : -ENOMEM;
    for (size_t i = 0; error == 0 && i < batch->count; i++) {
        struct phfs_dataset_file *file = &batch->files[i];
        file->path = (const char *)next;
        file->path_length =
            slice_copy(next, pick_path(self->request->picks, pick_at(self, i))).length;
        next += file->path_length;
        *next++ = '\0';
        if (file->error < 0 || self->request->paths_only)
            continue;
        uint8_t *out = next;
        if (file->length <= SHARED_BYTES_MAX)
            next += file->length;
        else
            out = file->length < SIZE_MAX ? malloc(file->length) : NULL;
        file->contents = out;
        if (out != NULL)
            reads[i] = (struct whole_read){.inode = &self->inodes[i], .out = out};
        else
            file->error = -ENOMEM;
    }
    if (error == 0 && !self->request->paths_only)
        error = whole_read_many(self->volume, reads, batch->count);
    for (size_t i = 0; error == 0 && i < batch->count; i++) {
        if (reads[i].inode != NULL && reads[i].error < 0) {
            batch->files[i].error = reads[i].error;
            drop_contents(&batch->files[i]);
        }
    }
    free(reads);
    return error;
}

int dataset_batch_create(struct volume *volume, const struct batch_request *request,
                         struct phfs_dataset_batch **out)
{
    struct batch_making self = {
        .volume = volume,
        .request = request,
        .batch = malloc(sizeof *self.batch + request->count * sizeof *self.batch->files),
        .inodes = reallocarray(NULL, request->count + 1, sizeof *self.inodes),
        .links = reallocarray(NULL, request->count + 1, sizeof *self.links)};
    int error = self.batch != NULL && self.inodes != NULL && self.links != NULL ? 0 : -ENOMEM;
    if (self.batch != NULL)
        *self.batch = (struct phfs_dataset_batch){0};
    if (error == 0) {
        decode_names(&self);
        error = follow_links(&self);
    }
    if (error == 0)
        error = fill(&self);
    for (size_t i = 0; i < self.link_count; i++)
        free(self.links[i].record);
    free(self.links);
    free(self.inodes);
    if (error == 0)
        *out = self.batch;
    else
        phfs_dataset_batch_destroy(self.batch);
    return error;
}

size_t phfs_dataset_batch_count(const struct phfs_dataset_batch *batch)
{
    return batch->count;
}

const struct phfs_dataset_file *phfs_dataset_batch_file(const struct phfs_dataset_batch *batch,
                                                        size_t index)
{
    return index < batch->count ? &batch->files[index] : NULL;
}

void phfs_dataset_batch_destroy(struct phfs_dataset_batch *batch)
{
    if (batch == NULL)
        return;
    for (size_t i = 0; i < batch->count; i++)
        drop_contents(&batch->files[i]);
    free(batch->bytes);
    free(batch);
}
