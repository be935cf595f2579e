/*
 * All paths advance together, a name in each round, so that a round's pages are read at once.
 *
 * A copy of its record is all that it takes to read a file of a read-only volume, or one whose
 * contents lie in the record. A writer could free any other's blobs, so that one is referenced, and
 * its record is got again under a pin. No pin is held while the supplier runs.
 */
#include "fs/volume/names/fetch.h"

#include <stdlib.h>

#include "engine/base/parallel.h"
#include "engine/store/many.h"
#include "fs/volume/contents/whole.h"
#include "fs/volume/names/direct.h"
#include "fs/volume/names/path.h"
#include "fs/volume/state/file.h"

enum {
    RESOLVING_LANES = 64,
};

/* A file on its way. */
struct errand {
    struct direct_walk walk;
    int state; /* as direct_take() returns it */
    struct inode inode;
    uint8_t *record;     /* the copy into which the inode points, or NULL */
    uint64_t referenced; /* the inode's number, or 0 */
};

struct errands {
    struct volume *volume;
    struct errand *all;
    size_t count;
    /* Those that take part in the present round, and their keys. */
    struct errand **active;
    struct slice *keys;
};

static int expect_regular(uint32_t mode)
{
    return S_ISREG(mode) ? 0 : S_ISDIR(mode) ? -EISDIR : -EINVAL;
}

static int judge_arrival(const struct volume *volume, const struct inode *inode)
{
    const int error = expect_regular(inode->attr.mode);
    return error == 0 && inode->mapped && !volume->read_only ? DIRECT_GIVES_UP : error;
}

static struct slice moved(struct slice part, struct slice from, const uint8_t *to)
{
    return part.length > 0 ? slice_of(to + (part.data - from.data), part.length) : slice_empty();
}

/* Makes the inode, which points into `value`, point into a copy. */
static int keep_record(struct errand *errand, struct slice value)
{
    struct inode *inode = &errand->inode;
    errand->record = malloc(value.length);
    if (errand->record == NULL)
        return -ENOMEM;
    slice_copy(errand->record, value);
    inode->xattrs = moved(inode->xattrs, value, errand->record);
    inode->extra = moved(inode->extra, value, errand->record);
    inode->contents = moved(inode->contents, value, errand->record);
    return 0;
}

static void receive_record(void *context, size_t index, int error, struct slice value)
{
    const struct errands *errands = context;
    struct errand *errand = errands->active[index];
    int state = direct_take(errands->volume, &errand->walk, errands->keys[index], error, value,
                            &errand->inode);
    if (state == 0)
        state = judge_arrival(errands->volume, &errand->inode);
    errand->state = state == 0 ? keep_record(errand, value) : state;
}

/* Sets `count` to the number of gets that it made. */
static int walk_round(struct errands *errands, struct writer *bytes, size_t *count)
{
    struct volume *volume = errands->volume;
    bytes->length = *count = 0;
    for (struct errand *it = errands->all; it < errands->all + errands->count; it++) {
        struct key key;
        if (it->state != DIRECT_GOES_ON ||
            (it->state = direct_next_key(volume, &it->walk, &key)) != DIRECT_GOES_ON)
            continue;
        writer_bytes(bytes, key_slice(&key));
        errands->active[*count] = it;
        errands->keys[(*count)++].length = key.length;
    }
    if (bytes->failed)
        return -ENOMEM;
    for (size_t i = 0, at = 0; i < *count; at += errands->keys[i++].length)
        errands->keys[i].data = bytes->data + at;
    return store_get_many(volume->store, errands->keys, *count, !volume->read_only, receive_record,
                          errands);
}

/* Gets the record of a referenced file. */
static int load_referenced(struct volume *volume, struct errand *errand)
{
    struct file file;
    const int error = file_load(volume, errand->referenced, &file);
    if (error < 0)
        return error;
    errand->inode = file.inode;
    return keep_record(errand, slice_of(file.at.record, file.at.length));
}

/* For a path on which the direct walk has given up. */
static int resolve(struct volume *volume, struct errand *errand)
{
    struct volume_attr attr;
    int error = path_resolve(volume, errand->walk.path, true, &attr);
    if (error != 0)
        return error;
    errand->referenced = attr.ino;
    errand->inode.attr = attr;
    error = expect_regular(attr.mode);
    return error == 0 && volume->read_only ? load_referenced(volume, errand) : error;
}

static void resolve_in_lane(void *context, size_t index, uint32_t lane)
{
    const struct errands *errands = context;
    (void)lane;
    errands->active[index]->state = resolve(errands->volume, errands->active[index]);
}

static int find_all(struct errands *errands)
{
    struct writer key_bytes = {0};
    int error = 0;
    for (size_t gets = 1; error == 0 && gets > 0;)
        error = walk_round(errands, &key_bytes, &gets);
    writer_release(&key_bytes);
    struct parallel_jobs rest = {.work = resolve_in_lane, .context = errands};
    for (struct errand *it = errands->all; it < errands->all + errands->count; it++)
        if (it->state == DIRECT_GIVES_UP)
            errands->active[rest.count++] = it;
    /* In a writable volume most of these are plain files whose pages have just been cached. */
    return error < 0 ? error
                     : parallel_run(&rest, errands->volume->read_only ? RESOLVING_LANES : 1);
}

static void tell_caller(const struct errand *errand, struct fetch *file)
{
    file->error = errand->state;
    file->length = errand->state == 0 ? errand->inode.attr.size : 0;
    file->out = NULL;
}

/* The caller is pinned. */
static struct whole_read prepare_read(struct volume *volume, struct errand *errand,
                                      struct fetch *file)
{
    if (file->error == 0 && file->out == NULL && file->length > 0)
        file->error = -ENOMEM;
    if (file->error == 0 && errand->referenced != 0 && errand->record == NULL)
        file->error = load_referenced(volume, errand);
    if (file->error != 0)
        return (struct whole_read){.error = file->error};
    file->length = errand->inode.attr.size = min_u64(file->length, errand->inode.attr.size);
    return (struct whole_read){&errand->inode, file->out, 0};
}

static int read_all(struct volume *volume, struct errand *errands, struct fetch *files,
                    struct whole_read *reads, size_t count)
{
    const uint32_t pin = store_pin(volume->store);
    for (size_t i = 0; i < count; i++)
        reads[i] = prepare_read(volume, &errands[i], &files[i]);
    const int error = whole_read_many(volume, reads, count);
    store_unpin(volume->store, pin);
    for (size_t i = 0; i < count; i++)
        files[i].error = reads[i].error;
    return error;
}

static void release(struct volume *volume, struct errand *errand)
{
    free(errand->record);
    if (errand->referenced != 0)
        volume_forget(volume, errand->referenced, 1);
}

static int run_errands(struct errands *errands, struct fetch *files, struct whole_read *reads,
                       fetch_supplier supply, void *context)
{
    struct volume *volume = errands->volume;
    const size_t count = errands->count;
    for (size_t i = 0; i < count; i++) {
        direct_begin(volume, files[i].path, &errands->all[i].walk);
        errands->all[i].state = DIRECT_GOES_ON;
    }
    int result = find_all(errands);
    for (size_t i = 0; result == 0 && i < count; i++)
        tell_caller(&errands->all[i], &files[i]);
    if (result == 0)
        result = supply(context, files, count);
    if (result == 0)
        result = read_all(volume, errands->all, files, reads, count);
    for (size_t i = 0; i < count; i++)
        release(volume, &errands->all[i]);
    return result;
}

int fetch_many(struct volume *volume, struct fetch *files, size_t count, fetch_supplier supply,
               void *context)
{
    if (count == 0)
        return 0;
    struct errands errands = {volume, calloc(count, sizeof *errands.all), count,
                              calloc(count, sizeof(struct errand *)),
                              calloc(count, sizeof *errands.keys)};
    struct whole_read *reads = calloc(count, sizeof *reads);
    const int result =
        errands.all != NULL && errands.active != NULL && errands.keys != NULL && reads != NULL
            ? run_errands(&errands, files, reads, supply, context)
            : -ENOMEM;
    free(reads);
    free(errands.keys);
    free(errands.active);
    free(errands.all);
    return result;
}

static int find_one(struct volume *volume, struct errand *errand, uint8_t record[STORE_RECORD_MAX])
{
    struct key key;
    int state = DIRECT_GOES_ON;
    while (state == DIRECT_GOES_ON &&
           (state = direct_next_key(volume, &errand->walk, &key)) == DIRECT_GOES_ON) {
        struct slice value = slice_empty();
        const int error = store_get_outlined(volume->store, key_slice(&key), record, &value);
        state = direct_take(volume, &errand->walk, key_slice(&key), error, value, &errand->inode);
    }
    if (state == 0)
        state = judge_arrival(volume, &errand->inode);
    return state == DIRECT_GIVES_UP ? resolve(volume, errand) : state;
}

int fetch_one(struct volume *volume, struct fetch *file, fetch_supplier supply, void *context)
{
    uint8_t record[STORE_RECORD_MAX];
    struct errand errand;
    struct whole_read read;
    errand.record = NULL;
    errand.referenced = 0;
    direct_begin(volume, file->path, &errand.walk);
    errand.state = find_one(volume, &errand, record);
    tell_caller(&errand, file);
    int result = errand.state == 0 ? supply(context, file, 1) : errand.state;
    if (result == 0)
        result = read_all(volume, &errand, file, &read, 1);
    release(volume, &errand);
    return result != 0 ? result : file->error;
}
