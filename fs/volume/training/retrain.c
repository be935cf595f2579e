#include "fs/volume/training/retrain.h"

#include <stdlib.h>

#include "engine/hashing/hasher.h"
#include "fs/volume/contents/dictionary.h"
#include "fs/volume/contents/whole.h"
#include "fs/volume/training/shrink.h"
#include "fs/volume/training/trainer.h"

struct sampling {
    const struct retraining *job;
    struct sample *sample;
    uint8_t record[STORE_RECORD_MAX];
    uint8_t contents[PACKED_MAX];
};

static bool decode_small_file(const struct volume *volume, struct slice key, struct slice value,
                              struct inode *out)
{
    struct key_parts parts;
    return key_parse(key, &parts) && inode_decode(&volume->layout, &parts, value, out) &&
           !out->is_link && S_ISREG(out->attr.mode) && out->attr.size > 0 &&
           out->attr.size <= PACKED_MAX;
}

/* The scan's record may name blobs that are gone, so a mapped file is fetched again under a pin. */
static int read_small_file(struct sampling *self, struct slice key, struct inode *inode)
{
    struct volume *volume = self->job->volume;
    struct whole_read read = {inode, self->contents, 0};
    const uint32_t pin = store_pin(volume->store);
    int error = 0;
    if (inode->mapped) {
        size_t length = 0;
        error = store_get(volume->store, key, self->record, sizeof self->record, &length);
        if (error == 0 && !decode_small_file(volume, key, slice_of(self->record, length), inode))
            error = -ENOENT;
    }
    if (error == 0)
        error = whole_read_many(volume, &read, 1);
    store_unpin(volume->store, pin);
    return first_error(error, read.error);
}

static int offer_record(void *context, struct slice key, struct slice value)
{
    struct sampling *self = context;
    const uint64_t rank = plain_checksum(key);
    struct inode inode;
    if (!self->job->go_on(self->job->context))
        return -EINTR;
    if (!decode_small_file(self->job->volume, key, value, &inode) ||
        !sample_offer(self->sample, rank, inode.attr.size))
        return 0;
    const int error = read_small_file(self, key, &inode);
    if (error < 0)
        return error == -ENOENT || error == -EIO ? 0 : error;
    return sample_add(self->sample, rank, slice_of(self->contents, inode.attr.size));
}

static int sample_files(const struct retraining *job, struct sample *sample)
{
    struct sampling *self = malloc(sizeof *self);
    if (self == NULL)
        return -ENOMEM;
    self->job = job;
    self->sample = sample;
    const struct key from = key_of(KEY_INODE, 0);
    const struct key to = key_of(KEY_SEGMENT, 0);
    bool incomplete = false;
    const int error = store_scan_readable(job->volume->store, key_slice(&from), key_slice(&to),
                                          offer_record, self, &incomplete);
    free(self);
    return error;
}

int retrain_dictionary(const struct retraining *job)
{
    struct volume *volume = job->volume;
    struct sample *sample = NULL;
    struct drawn drawn;
    struct writer dictionary = {0};
    int result = sample_create(TRAINER_SAMPLE_BYTES, &sample);
    if (result == 0)
        result = sample_files(job, sample);
    if (result == 0)
        result = sample_draw(sample, &drawn);
    if (result == 0)
        result =
            trainer_train(&drawn, dictionary_current(volume), volume->layout.body_max, &dictionary);
    sample_destroy(sample);
    if (result == 0 && dictionary.length > 0) {
        /* Writers wait for the checkpoint that ends an installation, so leave that one little. */
        result = store_checkpoint(volume->store);
        if (result == 0)
            result = dictionary_install(volume, writer_slice(&dictionary));
        /* Without a place for another dictionary, the files can still use the present one. */
        result = result == 0 ? 1 : result == -EMLINK || result == -ENOSPC ? 0 : result;
    }
    writer_release(&dictionary);
    return result;
}

struct recompression {
    const struct retraining *job;
    bool large_too;
    bool met_damage;
};

static int recompress_once(const struct recompression *self, struct slice key)
{
    struct volume *volume = self->job->volume;
    const int error = dictionary_recompress(volume, key);
    return error == 0 && self->large_too ? shrink_extents(volume, key) : error;
}

/* What a file gives up is free only after a checkpoint. A file without room stays as it is. */
static int recompress_record(void *context, struct slice key, struct slice value)
{
    (void)value;
    struct recompression *self = context;
    if (!self->job->go_on(self->job->context))
        return -EINTR;
    int error = recompress_once(self, key);
    if (error == -ENOSPC && (error = store_checkpoint(self->job->volume->store)) == 0)
        error = recompress_once(self, key);
    self->met_damage |= error == -EIO;
    return error == -EIO || error == -ENOSPC ? 0 : error;
}

int retrain_recompress(const struct retraining *job, bool large_too)
{
    struct recompression self = {job, large_too, false};
    const struct key from = key_of(KEY_INODE, 0);
    const struct key to = key_of(large_too ? KEY_XATTR : KEY_SEGMENT, 0);
    const int error =
        store_scan(job->volume->store, key_slice(&from), key_slice(&to), recompress_record, &self);
    return first_error(error, self.met_damage ? -EIO : 0);
}
