#include "fs/volume/bulk/output.h"

#include "fs/volume/bulk/bulk_state.h"

static int need_batch(struct bulk_output *output)
{
    return output->batch != NULL ? 0
                                 : store_batch_create(output->bulk->volume->store, &output->batch);
}

int output_write_blob(struct bulk_output *output, struct slice bytes, struct store_blob *out)
{
    struct bulk *bulk = output->bulk;
    if (bulk->load != NULL)
        return store_load_write_blob(bulk->load, bytes, out);
    const int result = need_batch(output);
    bulk->spent_bytes += store_blob_footprint((uint32_t)bytes.length);
    return result < 0 ? result : store_batch_write_blob(output->batch, bytes, out);
}

int output_put(struct bulk_output *output, const struct key *key, struct slice value)
{
    struct bulk *bulk = output->bulk;
    if (bulk->load != NULL)
        return store_load_put(bulk->load, key_slice(key), value);
    const int result = need_batch(output);
    bulk->spent_bytes += key->length + value.length;
    if (result == 0)
        store_batch_put(output->batch, key_slice(key), value);
    return result;
}

int output_secure(struct bulk_output *output, const struct inode *inode)
{
    struct bulk *bulk = output->bulk;
    if (bulk->load != NULL)
        return 0;
    struct inode orphan = *inode;
    uint8_t memory[STORE_RECORD_MAX];
    struct writer record = writer_fixed(memory, sizeof memory);
    const struct key key = key_of(KEY_ORPHAN, inode->attr.ino);
    orphan.attr.links = 0;
    inode_encode(&orphan, &record);
    int result = output_put(output, &key, writer_slice(&record));
    if (result < 0)
        return result;

    struct volume *volume = bulk->volume;
    shared_mutex_write(&volume->writer);
    store_batch_set_register(output->batch, REGISTER_NEXT_INO, bulk->next_ino);
    if (output->orphan == 0)
        store_batch_set_register(output->batch, REGISTER_ORPHANS,
                                 store_register(volume->store, REGISTER_ORPHANS) + 1);
    result = store_apply(output->batch);
    shared_mutex_unlock(&volume->writer);
    if (result == 0)
        output->orphan = inode->attr.ino;
    return result;
}

void output_hand_over(struct bulk_output *output)
{
    output->orphan = 0;
}

void output_release(struct bulk_output *output)
{
    store_batch_destroy(output->batch);
    if (output->orphan != 0) {
        struct change change;
        change_begin_alone(&change, output->bulk->volume);
        orphan_remove(&change, output->orphan);
        change_release(&change);
    }
    *output = (struct bulk_output){.bulk = output->bulk};
}
