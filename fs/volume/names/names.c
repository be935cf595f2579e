/* Looking up, making and removing names. */
#include "fs/volume/names/names.h"

#include "fs/volume/contents/ahead.h"
#include "fs/volume/training/learner.h"

int volume_lookup(struct volume *volume, uint64_t parent, struct slice name,
                  struct volume_attr *out)
{
    struct name_entry found;
    atomic_fetch_add_explicit(&volume->lookups, 1, memory_order_relaxed);
    const int result = name_load(volume, parent, name, &found);
    if (!found.exists)
        return first_error(result, -ENOENT);
    ahead_note_lookup(volume->ahead, &found.file);
    *out = inode_attr(&found.file.inode);
    return 0;
}

void volume_forget(struct volume *volume, uint64_t ino, uint64_t references)
{
    if (referenced_drop(&volume->referenced, ino, references)) {
        struct change change;
        change_begin(&change, volume);
        orphan_remove(&change, ino);
        change_release(&change);
    }
}

int directory_load(struct volume *volume, uint64_t ino, struct file *out)
{
    const int result = file_load(volume, ino, out);
    if (result < 0)
        return result;
    if (!S_ISDIR(out->inode.attr.mode))
        return -ENOTDIR;
    return out->inode.attr.links > 0 ? 0 : -ENOENT;
}

/* Like name_load(), but the reference lasts only as long as the change. */
static int load_name(struct change *change, uint64_t directory, struct slice text,
                     struct name_entry *out)
{
    const int result = name_load(change->volume, directory, text, out);
    ASSERT(!out->exists || change->reference_count < REFERENCED_MOVES_MAX);
    if (out->exists)
        change->references[change->reference_count++] = out->file.inode.attr.ino;
    return result;
}

int names_latch(struct change *change, const struct name_place *places, uint32_t count)
{
    struct latch_set directories = {0};
    for (uint32_t i = 0; i < count; i++)
        latch_set_add(&directories, places[i].directory);
    /* Which files to latch is known only once they are loaded, and by then they may have changed.
     */
    for (;; change_drop_references(change)) {
        const uint64_t since = change->volume->commits;
        struct latch_set wanted = directories;
        int result = 0;
        for (const struct name_place *at = places; result == 0 && at < places + count; at++) {
            result = load_name(change, at->directory, at->text, at->entry);
            const struct volume_attr *attr = &at->entry->file.inode.attr;
            if (at->entry->exists)
                latch_set_add(&wanted, attr->ino);
            if (at->entry->exists && S_ISDIR(attr->mode) && directories.count > 1)
                latch_set_add(&wanted, LATCH_TREE);
        }
        if (result < 0 || change_latch(change, &wanted, since))
            return result;
    }
}

void directory_note_added(const struct change *change, struct file *directory, uint32_t mode)
{
    struct inode *inode = &directory->inode;
    inode->entries++;
    inode->subdirectories += S_ISDIR(mode);
    inode->attr.mtime = inode->attr.ctime = change->now;
}

void directory_note_removed(const struct change *change, struct file *directory, uint32_t mode)
{
    struct inode *inode = &directory->inode;
    inode->entries = count_down(inode->entries, 1);
    inode->subdirectories = count_down(inode->subdirectories, S_ISDIR(mode));
    inode->attr.mtime = inode->attr.ctime = change->now;
}

static enum volume_register counter_of(uint32_t mode)
{
    return S_ISDIR(mode) ? REGISTER_DIRECTORIES : REGISTER_FILES;
}

struct volume_attr inode_first_attr(struct change *change, const struct volume_caller *caller,
                                    const struct volume_attr *parent, const struct volume_new *what)
{
    struct volume_attr attr = {.ino = change_take_ino(change),
                               .links = 1,
                               .mode = what->mode & (S_IFMT | ALLPERMS),
                               .uid = caller->uid,
                               .gid = caller->gid,
                               .atime = change->now,
                               .mtime = change->now,
                               .ctime = change->now};
    if (parent->mode & S_ISGID) {
        attr.gid = parent->gid;
        attr.mode |= S_ISDIR(attr.mode) ? S_ISGID : 0;
    }
    if (S_ISCHR(attr.mode) || S_ISBLK(attr.mode)) {
        attr.device_major = what->device_major;
        attr.device_minor = what->device_minor;
    }
    if (S_ISLNK(attr.mode))
        attr.mode = S_IFLNK | ACCESSPERMS;
    return attr;
}

int name_create(struct change *change, const struct volume_caller *caller, struct file *directory,
                const struct volume_new *what, struct name_entry *name)
{
    struct file *file = &name->file;
    file->at.key = name->key;
    file->inode =
        (struct inode){.attr = inode_first_attr(change, caller, &directory->inode.attr, what)};
    if (file->inode.attr.ino >= QUANTITY_MAX)
        return -ENOSPC;
    const int result = S_ISLNK(what->mode)
                           ? contents_write(change, file, 0, what->target)
                           : acl_inherit(change, &directory->inode, caller->umask, file);
    if (result < 0)
        return result;
    change_save(change, file);
    change->register_deltas[counter_of(what->mode)]++;
    directory_note_added(change, directory, what->mode);
    return 0;
}

int name_load_free(struct change *change, uint64_t parent, struct slice text,
                   struct file *directory, struct name_entry *name)
{
    int result = directory_load(change->volume, parent, directory);
    if (result == 0)
        result = load_name(change, parent, text, name);
    return result == 0 && name->exists ? -EEXIST : result;
}

static int validate_new(const struct volume_new *what)
{
    if (!S_ISLNK(what->mode))
        return inode_type_is_valid(what->mode) ? 0 : -EINVAL;
    if (what->target.length == 0)
        return -ENOENT;
    if (what->target.length > VOLUME_SYMLINK_MAX)
        return -ENAMETOOLONG;
    return memchr(what->target.data, 0, what->target.length) == NULL ? 0 : -EINVAL;
}

static int make(struct change *change, const struct volume_caller *caller, uint64_t parent,
                struct slice text, const struct volume_new *what, struct volume_attr *out)
{
    struct file directory;
    struct name_entry name;
    int result = validate_new(what);
    if (result == 0)
        result = name_load_free(change, parent, text, &directory, &name);
    if (result == 0)
        result = name_create(change, caller, &directory, what, &name);
    if (result < 0)
        return result;
    change_save(change, &directory);
    *out = inode_attr(&name.file.inode);
    /* Referenced before the batch is applied, since nothing may fail after. */
    result = referenced_add(&change->volume->referenced, out, key_slice(&name.key), UINT64_MAX);
    if (result == 0)
        change->returned = change->references[change->reference_count++] = out->ino;
    return result;
}

int volume_make(struct volume *volume, const struct volume_caller *caller, uint64_t parent,
                struct slice name, const struct volume_new *what, struct volume_attr *out)
{
    struct change change;
    change_begin_on(&change, volume, parent);
    const int result = change_end(&change, make(&change, caller, parent, name, what, out));
    if (result == 0)
        learner_note_file(volume);
    return result;
}

static int add_link(struct change *change, uint64_t ino, uint64_t parent, struct slice text,
                    struct volume_attr *out)
{
    struct file directory;
    struct file file;
    struct name_entry name;
    int result = name_load_free(change, parent, text, &directory, &name);
    if (result == 0)
        result = file_load(change->volume, ino, &file);
    if (result != 0)
        return result;
    struct volume_attr *attr = &file.inode.attr;
    if (S_ISDIR(attr->mode))
        return -EPERM;
    if (attr->links == 0 || attr->links == UINT32_MAX)
        return attr->links == 0 ? -ENOENT : -EMLINK;

    attr->links++;
    attr->ctime = change->now;
    if (key_directory(key_slice(&file.at.key)) != 0) {
        const struct key own = key_of(KEY_INODE, ino);
        change_put_link(change, &file.at.key, &file);
        change_move(change, &file, key_slice(&own));
    } else {
        change_save(change, &file);
    }
    change_put_link(change, &name.key, &file);
    directory_note_added(change, &directory, attr->mode);
    change_save(change, &directory);
    change->returned = ino;
    *out = inode_attr(&file.inode);
    return 0;
}

int volume_link(struct volume *volume, uint64_t ino, uint64_t parent, struct slice name,
                struct volume_attr *out)
{
    struct change change;
    change_begin(&change, volume);
    (void)change_latch(&change, &(struct latch_set){2, {parent, ino}}, 0);
    return change_end(&change, add_link(&change, ino, parent, name, out));
}

int name_check_removal(const struct name_entry *name, bool as_directory)
{
    const struct inode *inode = &name->file.inode;
    if (S_ISDIR(inode->attr.mode) != as_directory)
        return as_directory ? -ENOTDIR : -EISDIR;
    return inode->entries > 0 ? -ENOTEMPTY : 0;
}

void name_remove(struct change *change, struct file *directory, struct name_entry *name)
{
    struct store_batch *batch = change->batch;
    struct volume_attr *attr = &name->file.inode.attr;
    store_batch_use_reserve(batch);
    store_batch_delete(batch, key_slice(&name->key));
    directory_note_removed(change, directory, attr->mode);
    attr->ctime = change->now;
    if (--attr->links > 0) {
        change_save(change, &name->file);
        return;
    }
    if (name->linked)
        store_batch_delete(batch, key_slice(&name->file.at.key));
    change->register_deltas[counter_of(attr->mode)]--;
    coalesce_cancel(change->volume, attr->ino);
    change_move(change, &name->file, slice_empty());
}

static int remove_entry(struct change *change, uint64_t parent, struct slice text,
                        bool as_directory)
{
    struct file directory;
    struct name_entry name;
    int result = names_latch(change, &(struct name_place){parent, text, &name}, 1);
    result = first_error(directory_load(change->volume, parent, &directory), result);
    if (result == 0)
        result = name.exists ? name_check_removal(&name, as_directory) : -ENOENT;
    if (result < 0)
        return result;
    name_remove(change, &directory, &name);
    change_save(change, &directory);
    return 0;
}

int volume_unlink(struct volume *volume, uint64_t parent, struct slice name)
{
    struct change change;
    change_begin(&change, volume);
    return change_end(&change, remove_entry(&change, parent, name, false));
}

int volume_rmdir(struct volume *volume, uint64_t parent, struct slice name)
{
    struct change change;
    change_begin(&change, volume);
    return change_end(&change, remove_entry(&change, parent, name, true));
}
