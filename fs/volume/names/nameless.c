/* Files that start without a name, as with O_TMPFILE. Until they get one, they are orphans. */
#include "fs/volume/names/names.h"
#include "fs/volume/training/learner.h"

static int make_nameless(struct change *change, const struct volume_caller *caller, uint64_t parent,
                         uint32_t mode, struct volume_attr *out)
{
    struct file directory;
    struct file file;
    int result = directory_load(change->volume, parent, &directory);
    if (result < 0)
        return result == -ENOENT ? -EPERM : result;
    const struct volume_new what = {.mode = S_IFREG | (mode & ALLPERMS)};
    file.at.key.length = 0;
    file.inode =
        (struct inode){.attr = inode_first_attr(change, caller, &directory.inode.attr, &what)};
    file.inode.attr.links = 0;
    result = file.inode.attr.ino < QUANTITY_MAX
                 ? acl_inherit(change, &directory.inode, caller->umask, &file)
                 : -ENOSPC;
    if (result < 0)
        return result;
    *out = inode_attr(&file.inode);
    /* Saving moves it from nowhere to its place. */
    result = referenced_add(&change->volume->referenced, out, slice_empty(), UINT64_MAX);
    if (result < 0)
        return result;
    change->returned = change->references[change->reference_count++] = out->ino;
    change_save(change, &file);
    return 0;
}

int volume_make_nameless(struct volume *volume, const struct volume_caller *caller, uint64_t parent,
                         uint32_t mode, struct volume_attr *out)
{
    struct change change;
    change_begin_on(&change, volume, parent);
    return change_end(&change, make_nameless(&change, caller, parent, mode, out));
}

static int give_name(struct change *change, uint64_t ino, uint64_t parent, struct slice text,
                     struct volume_attr *out)
{
    struct volume *volume = change->volume;
    struct file directory;
    struct file file;
    struct name_entry name;
    struct inode *inode = &file.inode;
    int result = name_load_free(change, parent, text, &directory, &name);
    if (result == 0)
        result = file_load(volume, ino, &file);
    if (result != 0)
        return result;
    if (!S_ISREG(inode->attr.mode) || inode->attr.links > 0)
        return -EINVAL;
    /* A record that is only in memory has not kept the image from dropping its dictionary. */
    bool changed = false;
    if (!inode->mapped && codec_is_outdated(volume->dictionaries, inode->packing.codec))
        result = pack_again(change, &file, &changed);
    if (result < 0)
        return result;

    if (file.at.key.length > 0) {
        store_batch_delete(change->batch, key_slice(&file.at.key));
        change->register_deltas[REGISTER_ORPHANS]--;
    }
    inode->attr.links = 1;
    inode->attr.ctime = change->now;
    change_move(change, &file, key_slice(&name.key));
    change->register_deltas[REGISTER_FILES]++;
    directory_note_added(change, &directory, inode->attr.mode);
    change_save(change, &directory);
    change->returned = ino;
    change->fragmented = coalesce_is_due(volume, inode) ? ino : 0;
    *out = inode_attr(inode);
    return 0;
}

int volume_give_name(struct volume *volume, uint64_t ino, uint64_t parent, struct slice name,
                     struct volume_attr *out)
{
    struct change change;
    change_begin(&change, volume);
    (void)change_latch(&change, &(struct latch_set){2, {parent, ino}}, 0);
    const int result = change_end(&change, give_name(&change, ino, parent, name, out));
    if (result == 0)
        learner_note_file(volume);
    return result;
}
