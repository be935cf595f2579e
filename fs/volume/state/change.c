/* Gathers one operation into a batch, and keeps the referenced inodes in step with it. */
#include "fs/volume/state/change.h"

void change_begin(struct change *change, struct volume *volume) LOCK_PRIMITIVE
{
    mutex_lock(&volume->writer);
    *change = (struct change){.volume = volume, .now = clock_now(&volume->clock)};
}

static int apply(const struct change *change) REQUIRES(&change->volume->writer)
{
    struct volume *volume = change->volume;
    if (volume->read_only)
        return -EROFS;
    for (uint32_t i = 0; i < REGISTER_COUNT; i++) {
        const int64_t delta = change->register_deltas[i];
        if (delta == 0)
            continue;
        const uint64_t value = store_register(volume->store, i);
        store_batch_set_register(volume->batch, i,
                                 delta > 0 ? value + (uint64_t)delta
                                           : count_down(value, (uint64_t)-delta));
    }
    return store_apply(volume->batch);
}

int change_commit(struct change *change, int result)
{
    mutex_assert_held(&change->volume->writer);
    result = first_error(result, change->error);
    if (result == 0)
        result = apply(change);
    store_batch_reset(change->volume->batch);
    referenced_end_moves(&change->volume->referenced, result == 0);
    memset(change->register_deltas, 0, sizeof change->register_deltas);
    change->error = 0;
    return result;
}

int change_load_name(struct change *change, uint64_t directory, struct slice name,
                     struct name_entry *out)
{
    const int result = name_load(change->volume, directory, name, out);
    ASSERT(!out->exists || change->reference_count < REFERENCED_MOVES_MAX);
    if (out->exists)
        change->references[change->reference_count++] = out->file.inode.attr.ino;
    return result;
}

/* An empty key keeps the record in memory, which counts as a move each time. */
static void put_inode(struct change *change, const struct inode *inode, struct slice key,
                      bool moves) REQUIRES(&change->volume->writer)
{
    struct volume *volume = change->volume;
    uint8_t memory[STORE_RECORD_MAX];
    struct writer record = writer_fixed(memory, volume->layout.value_max);
    int result = 0;
    inode_encode(inode, &record);
    if (record.failed)
        result = volume_damage(volume, inode->attr.ino, "record");
    else if (moves || key.length == 0)
        result =
            referenced_stage_move(&volume->referenced, inode->attr.ino, key, writer_slice(&record));
    if (key.length > 0)
        store_batch_put(volume->batch, key, writer_slice(&record));
    change->error = first_error(change->error, result);
}

static void put_file(struct change *change, struct file *file, bool moves)
    REQUIRES(&change->volume->writer)
{
    /* An orphan needs a record only once a crash could leak something. */
    if (file->at.key.length == 0 && inode_owns_more(&file->inode)) {
        file->at.key = key_of(KEY_ORPHAN, file->inode.attr.ino);
        change->register_deltas[REGISTER_ORPHANS]++;
        moves = true;
    }
    struct volume *volume = change->volume;
    if (moves && volume->retiring)
        inode_note_dictionaries(&volume->layout, &file->inode, &volume->moved_dictionaries);
    file->inode.slim = volume->packs;
    put_inode(change, &file->inode, key_slice(&file->at.key), moves);
}

void change_save(struct change *change, struct file *file)
{
    put_file(change, file, false);
}

void change_move(struct change *change, struct file *file, struct slice key)
{
    ASSERT(key.length <= KEY_BYTES_MAX);
    file->at.key.length = (uint16_t)slice_copy(file->at.key.bytes, key).length;
    put_file(change, file, true);
}

void change_put_link(struct change *change, const struct key *key, const struct file *file)
{
    const struct inode link = {.attr = file->inode.attr, .is_link = true};
    put_inode(change, &link, key_slice(key), false);
}
