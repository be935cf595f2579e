/* Gathers one operation into a batch, and keeps the referenced inodes in step with it. */
#include "fs/volume/state/change.h"

static void enter(struct change *change, struct volume *volume, bool alone)
{
    const struct tools tools = toolbox_borrow(&volume->toolbox);
    *change = (struct change){
        .volume = volume, .batch = tools.batch, .encoder = tools.encoder, .alone = alone};
}

void change_begin_alone(struct change *change, struct volume *volume) LOCK_PRIMITIVE
{
    shared_mutex_write(&volume->writer);
    enter(change, volume, true);
    change->now = clock_now(&change->volume->clock);
}

void change_begin(struct change *change, struct volume *volume) LOCK_PRIMITIVE
{
    shared_mutex_read(&volume->writer);
    enter(change, volume, false);
}

void change_begin_on(struct change *change, struct volume *volume, uint64_t ino) LOCK_PRIMITIVE
{
    change_begin(change, volume);
    change_latch_one(change, ino);
}

void change_leave(struct change *change) LOCK_PRIMITIVE
{
    struct volume *volume = change->volume;
    latches_take(&volume->latches, &change->holder, &(struct latch_set){0});
    toolbox_return(&volume->toolbox, (struct tools){change->batch, change->encoder});
    shared_mutex_unlock(&volume->writer);
}

bool change_latch(struct change *change, const struct latch_set *wanted, uint64_t since)
{
    if (change->alone || latch_set_covers(&change->holder.held, wanted))
        return true;
    latches_take(&change->volume->latches, &change->holder, wanted);
    change->now = clock_now(&change->volume->clock);
    return change->volume->commits == since;
}

void change_latch_one(struct change *change, uint64_t ino)
{
    (void)change_latch(change, &(struct latch_set){1, {ino}}, 0);
}

bool change_try_latch(struct change *change, uint64_t ino)
{
    return change->alone ||
           latches_try(&change->volume->latches, &change->holder, &(struct latch_set){1, {ino}});
}

/* A damaged entry is put down to its directory. */
static uint64_t owner_of(const struct volume *volume, const struct key_parts *key,
                         const struct location *at)
{
    struct inode inode;
    const bool is_entry =
        key->kind == KEY_NAME &&
        inode_decode(&volume->layout, key, slice_of(at->record, at->length), &inode);
    return is_entry ? inode.attr.ino : key->number;
}

int change_load_record(struct change *change, struct slice key, struct location *out)
{
    struct volume *volume = change->volume;
    struct key_parts parts;
    if (!key_parse(key, &parts))
        return -ENOENT;
    out->key.length = (uint16_t)slice_copy(out->key.bytes, key).length;
    for (;;) {
        const uint64_t since = volume->commits;
        const int result =
            store_get(volume->store, key, out->record, sizeof out->record, &out->length);
        if (result < 0 ||
            change_latch(change, &(struct latch_set){1, {owner_of(volume, &parts, out)}}, since))
            return result;
    }
}

uint64_t change_take_ino(struct change *change)
{
    struct volume *volume = change->volume;
    uint64_t last = volume->last_ino;
    do
        change->new_ino = max_u64(last + 1, store_register(volume->store, REGISTER_NEXT_INO));
    while (!atomic_compare_exchange_weak(&volume->last_ino, &last, change->new_ino));
    return change->new_ino;
}

static int apply(struct change *change, struct volume *volume) REQUIRES(&volume->committing)
{
    if (change->new_ino >= store_register(volume->store, REGISTER_NEXT_INO) && change->new_ino != 0)
        store_batch_set_register(change->batch, REGISTER_NEXT_INO, change->new_ino + 1);
    for (uint32_t i = 0; i < REGISTER_COUNT; i++) {
        const int64_t delta = change->register_deltas[i];
        if (delta == 0)
            continue;
        const uint64_t value = store_register(volume->store, i);
        store_batch_set_register(change->batch, i,
                                 delta > 0 ? value + (uint64_t)delta
                                           : count_down(value, (uint64_t)-delta));
    }
    referenced_stage_moves(&volume->referenced, &change->moves);
    const int result = store_apply(change->batch);
    referenced_end_moves(&volume->referenced, &change->moves, result == 0);
    volume->commits++;
    return result;
}

int change_commit(struct change *change, int result)
{
    struct volume *volume = change->volume;
    result = first_error(result, change->error);
    if (result == 0 && volume->read_only)
        result = -EROFS;
    if (result == 0) {
        mutex_lock(&volume->committing);
        result = apply(change, volume);
        mutex_unlock(&volume->committing);
    }
    store_batch_reset(change->batch);
    referenced_moves_clear(&change->moves);
    memset(change->register_deltas, 0, sizeof change->register_deltas);
    change->new_ino = 0;
    change->error = 0;
    return result;
}

/* An empty key keeps the record in memory, which counts as a move each time. */
static void put_inode(struct change *change, const struct inode *inode, struct slice key,
                      bool moves)
{
    struct volume *volume = change->volume;
    uint8_t memory[STORE_RECORD_MAX];
    struct writer record = writer_fixed(memory, volume->layout.value_max);
    int result = 0;
    inode_encode(inode, &record);
    if (record.failed)
        result = volume_damage(volume, inode->attr.ino, "record");
    else if (moves || key.length == 0)
        result = referenced_moves_add(&change->moves, inode->attr.ino, key, writer_slice(&record));
    if (key.length > 0)
        store_batch_put(change->batch, key, writer_slice(&record));
    change->error = first_error(change->error, result);
}

static void put_file(struct change *change, struct file *file, bool moves)
{
    /* An orphan needs a record only once a crash could leak something. */
    if (file->at.key.length == 0 && inode_owns_more(&file->inode)) {
        file->at.key = key_of(KEY_ORPHAN, file->inode.attr.ino);
        change->register_deltas[REGISTER_ORPHANS]++;
        moves = true;
    }
    struct volume *volume = change->volume;
    if (moves && volume->retiring) {
        mutex_lock(&volume->committing);
        inode_note_dictionaries(&volume->layout, &file->inode, &volume->moved_dictionaries);
        mutex_unlock(&volume->committing);
    }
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
