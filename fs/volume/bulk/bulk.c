#include <stdlib.h>

#include "engine/base/thread_pool.h"
#include "fs/volume/bulk/bulk_state.h"
#include "fs/volume/contents/dictionary.h"
#include "fs/volume/training/trainer.h"

static int remove_root(struct volume *volume, struct volume_attr *attr)
{
    struct change change;
    change_begin_alone(&change, volume);
    struct file root;
    int result = file_load(volume, VOLUME_ROOT, &root);
    if (result == 0 && store_register(volume->store, REGISTER_NEXT_INO) != VOLUME_ROOT + 1)
        result = -ENOTEMPTY;
    if (result == 0) {
        *attr = root.inode.attr;
        store_batch_delete(change.batch, key_slice(&root.at.key));
    }
    return change_end(&change, result);
}

static void bulk_free(struct bulk *bulk)
{
    waiting_destroy(bulk->waiting);
    sample_destroy(bulk->small_files);
    sample_destroy(bulk->segments);
    free(bulk);
}

static int start_sampling(struct bulk *bulk)
{
    if (bulk->volume->layout.compression > 0)
        return sample_create(TRAINER_SAMPLE_BYTES, &bulk->small_files);
    const int result = sample_create(TRAINER_GUESS_BYTES, &bulk->small_files);
    return result < 0 ? result : sample_create(TRAINER_GUESS_BYTES, &bulk->segments);
}

int bulk_begin(struct volume *volume, const struct store_load_options *options, struct bulk **out)
{
    struct bulk *bulk = malloc(sizeof *bulk);
    if (bulk == NULL)
        return -ENOMEM;
    *bulk = (struct bulk){.volume = volume, .next_ino = VOLUME_ROOT + 1};
    bulk->threads = (uint32_t)min_u64(options->threads != 0 ? options->threads : usable_cores(),
                                      THREAD_POOL_MAX);
    bulk->repeatable = options->repeatable;
    int result = start_sampling(bulk);
    if (result == 0)
        result = waiting_create(bulk, &bulk->waiting);
    if (result == 0)
        result = remove_root(volume, &bulk->old_root);
    if (result == 0)
        result = store_load_begin(volume->store, options, &bulk->load);
    if (result == 0)
        *out = bulk;
    else
        bulk_free(bulk);
    return result;
}

void bulk_abort(struct bulk *bulk)
{
    if (bulk == NULL)
        return;
    store_load_abort(bulk->load);
    bulk_free(bulk);
}

int bulk_train(struct bulk *bulk)
{
    struct volume *volume = bulk->volume;
    if (volume->layout.compression == 0)
        return 0;
    struct drawn drawn;
    struct writer dictionary = {0};
    int result = sample_draw(bulk->small_files, &drawn);
    if (result == 0)
        result = trainer_train(&drawn, slice_empty(), volume->layout.body_max, &dictionary);
    sample_destroy(bulk->small_files);
    bulk->small_files = NULL;
    if (result == 0 && dictionary.length > 0)
        result = dictionary_install_in_load(volume, bulk->load, writer_slice(&dictionary));
    writer_release(&dictionary);
    return result;
}

static int add_guess(struct sample *sample, struct bulk_guess *sum)
{
    struct drawn drawn;
    uint64_t bytes = 0;
    int result = sample_draw(sample, &drawn);
    if (result == 0)
        result = trainer_guess(&drawn, &bytes);
    if (result == 0) {
        sum->plain_bytes += drawn.offered_bytes;
        sum->compressed_bytes += bytes;
    }
    return result;
}

int bulk_guess(struct bulk *bulk, struct bulk_guess *out)
{
    ASSERT(bulk->segments != NULL);
    *out = (struct bulk_guess){0};
    const int result = add_guess(bulk->small_files, out);
    return result < 0 ? result : add_guess(bulk->segments, out);
}

int bulk_finish(struct bulk *bulk)
{
    struct volume *volume = bulk->volume;
    int result = waiting_flush(bulk->waiting);
    if (result < 0) {
        bulk_abort(bulk);
        return result;
    }
    result = store_load_finish(bulk->load);
    if (result == 0)
        result = dictionary_end_load(volume);
    if (result == 0 && dictionary_current(volume).length > 0)
        result = store_load_save_header(volume->store);
    struct change change;
    change_begin_alone(&change, volume);
    store_batch_use_reserve(change.batch);
    store_batch_set_register(change.batch, REGISTER_NEXT_INO, bulk->next_ino);
    store_batch_set_register(change.batch, REGISTER_FILES, bulk->files);
    store_batch_set_register(change.batch, REGISTER_DIRECTORIES, bulk->directories);
    bulk_free(bulk);
    volume->loaded = result == 0;
    return change_end(&change, result);
}

bool bulk_can_store(const struct volume_attr *attr)
{
    const uint64_t nanoseconds =
        max_u64(max_u64(attr->atime.nanoseconds, attr->mtime.nanoseconds), attr->ctime.nanoseconds);
    return inode_type_is_valid(attr->mode) && attr->size <= QUANTITY_MAX &&
           nanoseconds < VOLUME_NANOSECONDS;
}

struct volume_attr bulk_old_root(const struct bulk *bulk)
{
    return bulk->old_root;
}

struct volume_attr bulk_attr(struct slice draft)
{
    return inode_peek(draft);
}

int draft_decode(const struct volume *volume, struct slice draft, struct inode *out)
{
    const struct slice record = draft_record(draft);
    const uint64_t ino = inode_peek(record).ino;
    const struct key_parts key = {.kind = ino == VOLUME_ROOT ? KEY_INODE : KEY_NAME,
                                  .number = VOLUME_ROOT};
    return inode_decode(&volume->layout, &key, record, out) ? 0
                                                            : volume_damage(volume, ino, "record");
}

int bulk_name(struct bulk *bulk, const struct bulk_name *name)
{
    const struct volume *volume = bulk->volume;
    const struct key key =
        name->directory == 0
            ? key_of(KEY_INODE, VOLUME_ROOT)
            : key_of_name(name->directory,
                          name_hash(volume->store, volume->layout.name_hash_bits, name->name),
                          name->name);
    if (!S_ISDIR(bulk_attr(name->draft).mode)) {
        bulk->files++;
        return draft_contents(name->draft).length > 0
                   ? waiting_add(bulk->waiting, key_slice(&key), name->draft)
                   : store_load_put(bulk->load, key_slice(&key), draft_record(name->draft));
    }
    struct inode inode;
    uint8_t memory[STORE_RECORD_MAX];
    struct writer record = writer_fixed(memory, sizeof memory);
    const int result = draft_decode(volume, name->draft, &inode);
    if (result != 0)
        return result;
    inode.entries = name->entries;
    inode.subdirectories = name->subdirectories;
    inode_encode(&inode, &record);
    bulk->directories++;
    return store_load_put(bulk->load, key_slice(&key), writer_slice(&record));
}
