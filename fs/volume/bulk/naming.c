#include "fs/volume/bulk/naming.h"

enum {
    NAME_IS_KEPT = 1 /* by what has it, and that is no error */
};

void naming_begin(struct naming *naming, struct bulk *bulk,
                  const struct naming_rules *rules) LOCK_PRIMITIVE
{
    change_begin_alone(&naming->change, bulk->volume);
    naming->bulk = bulk;
    naming->rules = rules;
    naming->error = 0;
    naming->names = 0;
    naming->replaced = naming->entered = 0;
    naming->entered_empty = naming->unsaved = false;
}

static void save_directory(struct naming *naming) REQUIRES(&naming->change.volume->writer)
{
    if (naming->unsaved)
        change_save(&naming->change, &naming->directory);
    naming->unsaved = false;
}

static int commit(struct naming *naming) REQUIRES(&naming->change.volume->writer)
{
    struct change *change = &naming->change;
    shared_mutex_assert_held(&change->volume->writer);
    if (naming->names == 0)
        return naming->error;
    save_directory(naming);
    store_batch_set_register(change->batch, REGISTER_NEXT_INO, naming->bulk->next_ino);
    naming->error = change_commit(change, 0);
    if (naming->replaced != 0 && referenced_drop(&change->volume->referenced, naming->replaced, 1))
        orphan_remove(change, naming->replaced);
    naming->replaced = naming->names = 0;
    return naming->error;
}

int naming_end(struct naming *naming)
{
    const int result = commit(naming);
    change_release(&naming->change);
    return result;
}

static int enter(struct naming *naming, uint64_t directory) REQUIRES(&naming->change.volume->writer)
{
    if (naming->error < 0 || directory == naming->entered)
        return naming->error;
    save_directory(naming);
    const int result = directory_load(naming->change.volume, directory, &naming->directory);
    naming->entered = result == 0 ? directory : 0;
    naming->entered_empty = result == 0 && naming->directory.inode.entries == 0;
    return result;
}

static int64_t *counter_delta(struct naming *naming, uint32_t mode)
{
    return &naming->change.register_deltas[S_ISDIR(mode) ? REGISTER_DIRECTORIES : REGISTER_FILES];
}

static void count_name(struct naming *naming, uint32_t mode)
{
    naming->directory.inode.entries++;
    naming->directory.inode.subdirectories += S_ISDIR(mode);
    naming->unsaved = true;
    naming->names++;
}

/* Such a batch may use the reserve, so it takes no other names. */
static int remove_name(struct naming *naming, const struct key_parts *key)
    REQUIRES(&naming->change.volume->writer)
{
    struct name_entry old;
    int result = naming->rules->full ? -ENOSPC : commit(naming);
    if (result == 0)
        result = name_load(naming->change.volume, key->number, key->name, &old);
    if (result != 0 || !old.exists)
        return result;
    const struct volume_attr before = naming->directory.inode.attr;
    naming->replaced = old.file.inode.attr.ino;
    naming->bulk->dropped_bytes += old.file.inode.attr.links == 1 ? old.file.inode.stored : 0;
    name_remove(&naming->change, &naming->directory, &old);
    naming->directory.inode.attr = before;
    return 0;
}

/* Prepares the batch for a record under `key`. It gives way to files numbered `keep` to `last`. */
static int vacate(struct naming *naming, struct slice key, uint64_t keep, uint64_t last)
    REQUIRES(&naming->change.volume->writer)
{
    struct volume *volume = naming->change.volume;
    struct key_parts parts;
    int result = key_parse(key, &parts) ? enter(naming, parts.number) : -EINVAL;
    if (result != 0 || naming->entered_empty)
        return result;

    struct location at;
    struct inode old;
    at.key.length = (uint16_t)slice_copy(at.key.bytes, key).length;
    at.length = 0;
    result = owned_get(volume, parts.number, KEY_NAME, &at.key, at.record, &at.length);
    if (result < 0)
        return result == -ENOENT ? 0 : result;
    if (!inode_decode(&volume->layout, &parts, slice_of(at.record, at.length), &old))
        return volume_damage(volume, parts.number, "entry in this directory");
    const bool is_directory = S_ISDIR(old.attr.mode);
    if (is_directory &&
        (old.entries > 0 || ino_table_find(naming->rules->awaiting, old.attr.ino) != NULL))
        return -ENOTEMPTY;
    if (!is_directory && old.attr.ino >= keep && old.attr.ino <= last)
        return NAME_IS_KEPT;
    if (is_directory || old.is_link || inode_owns_more(&old))
        return remove_name(naming, &parts);
    naming->directory.inode.entries = count_down(naming->directory.inode.entries, 1);
    --*counter_delta(naming, old.attr.mode);
    return 0;
}

void naming_discard(struct naming *naming, struct slice draft)
{
    struct inode inode;
    /* After a failure, closing or opening the volume removes the orphans. */
    if (draft_decode(naming->change.volume, draft, &inode) != 0 || !inode_owns_more(&inode) ||
        commit(naming) < 0)
        return;
    naming->bulk->dropped_bytes += inode.stored;
    orphan_remove(&naming->change, inode.attr.ino);
}

int naming_put(struct naming *naming, struct slice key, struct slice draft)
{
    struct volume *volume = naming->change.volume;
    struct inode inode;
    int result = draft_decode(volume, draft, &inode);
    if (result == 0)
        result = vacate(naming, key, inode.attr.ino, naming->bulk->next_ino - 1);
    if (result != 0) {
        naming_discard(naming, draft);
        return first_error(result, 0);
    }
    store_batch_put(naming->change.batch, key, draft_record(draft));
    if (inode_owns_more(&inode)) {
        const struct key orphan = key_of(KEY_ORPHAN, inode.attr.ino);
        store_batch_delete(naming->change.batch, key_slice(&orphan));
        naming->change.register_deltas[REGISTER_ORPHANS]--;
    }
    ++*counter_delta(naming, inode.attr.mode);
    count_name(naming, inode.attr.mode);
    return naming->replaced != 0 || naming->names >= naming->rules->batch_names ? commit(naming)
                                                                                : 0;
}

int naming_link(struct naming *naming, struct slice key, uint64_t ino)
{
    struct file file;
    int result = file_load(naming->change.volume, ino, &file);
    if (result == 0)
        result = file.inode.attr.links < UINT32_MAX ? vacate(naming, key, ino, ino) : -EMLINK;
    if (result != 0)
        return first_error(result, 0);
    struct key name;
    name.length = (uint16_t)slice_copy(name.bytes, key).length;
    file.inode.attr.links++;
    change_put_link(&naming->change, &name, &file);
    if (key_directory(key_slice(&file.at.key)) != 0) {
        const struct key own = key_of(KEY_INODE, ino);
        change_put_link(&naming->change, &file.at.key, &file);
        change_move(&naming->change, &file, key_slice(&own));
    } else {
        change_save(&naming->change, &file);
    }
    count_name(naming, file.inode.attr.mode);
    return 0;
}
