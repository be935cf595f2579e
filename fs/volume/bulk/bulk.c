#include <stdlib.h>

#include "fs/volume/bulk/bulk_state.h"
#include "fs/volume/contents/dictionary.h"

static int remove_root(struct volume *volume, struct volume_attr *attr)
{
    struct change change;
    change_begin(&change, volume);
    struct file root;
    int result = file_load(volume, VOLUME_ROOT, &root);
    if (result == 0 && store_register(volume->store, REGISTER_NEXT_INO) != VOLUME_ROOT + 1)
        result = -ENOTEMPTY;
    if (result == 0) {
        *attr = root.inode.attr;
        store_batch_delete(volume->batch, key_slice(&root.at.key));
    }
    return change_end(&change, result);
}

int bulk_begin(struct volume *volume, const struct store_load_options *options, struct bulk **out)
{
    struct bulk *bulk = malloc(sizeof *bulk);
    if (bulk == NULL)
        return -ENOMEM;
    *bulk = (struct bulk){.volume = volume, .next_ino = VOLUME_ROOT + 1};
    int result = remove_root(volume, &bulk->old_root);
    if (result == 0)
        result = store_load_begin(volume->store, options, &bulk->load);
    if (result == 0)
        *out = bulk;
    else
        free(bulk);
    return result;
}

void bulk_abort(struct bulk *bulk)
{
    if (bulk != NULL)
        store_load_abort(bulk->load);
    free(bulk);
}

int bulk_finish(struct bulk *bulk)
{
    struct volume *volume = bulk->volume;
    int result = store_load_finish(bulk->load);
    if (result == 0)
        result = dictionary_end_load(volume);
    struct change change;
    change_begin(&change, volume);
    store_batch_use_reserve(volume->batch);
    store_batch_set_register(volume->batch, REGISTER_NEXT_INO, bulk->next_ino);
    store_batch_set_register(volume->batch, REGISTER_FILES, bulk->files);
    store_batch_set_register(volume->batch, REGISTER_DIRECTORIES, bulk->directories);
    free(bulk);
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

struct volume_attr bulk_attr(struct slice record)
{
    return inode_peek(record);
}

static int decode(const struct volume *volume, struct slice record, struct inode *out)
{
    const uint64_t ino = bulk_attr(record).ino;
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
    if (!S_ISDIR(bulk_attr(name->record).mode)) {
        bulk->files++;
        return store_load_put(bulk->load, key_slice(&key), name->record);
    }
    struct inode inode;
    uint8_t memory[STORE_RECORD_MAX];
    struct writer record = writer_fixed(memory, sizeof memory);
    const int result = decode(volume, name->record, &inode);
    if (result != 0)
        return result;
    inode.entries = name->entries;
    inode.subdirectories = name->subdirectories;
    inode_encode(&inode, &record);
    bulk->directories++;
    return store_load_put(bulk->load, key_slice(&key), writer_slice(&record));
}

static int adopt(struct change *change, struct slice record, struct volume_attr *out)
    REQUIRES(&change->volume->writer)
{
    struct file file;
    int result = decode(change->volume, record, &file.inode);
    if (result != 0)
        return result;
    file.inode.attr.links = 0;
    file.at.key = key_of(KEY_ORPHAN, file.inode.attr.ino);
    change_save(change, &file);
    change->register_deltas[REGISTER_ORPHANS]++;
    *out = inode_attr(&file.inode);
    /* Referenced as a plain file, since a referenced directory would need a parent. */
    result = referenced_add(&change->volume->referenced, &(struct volume_attr){.ino = out->ino},
                            key_slice(&file.at.key), UINT64_MAX);
    if (result == 0)
        change->returned = change->references[change->reference_count++] = out->ino;
    return result;
}

int bulk_adopt(struct volume *volume, struct slice record, struct volume_attr *out)
{
    struct change change;
    change_begin(&change, volume);
    return change_end(&change, adopt(&change, record, out));
}
