/* renameat2(). A directory's names are keyed by its number, so only its own entry moves. */
#include <stdio.h>

#include "fs/volume/names/names.h"

/* One end of a rename. Both ends share `directory` if they have one parent. */
struct end {
    struct file *directory;
    struct name_entry name;
};

static bool contains(struct volume *volume, const struct end *outer, const struct end *inner)
{
    return outer->name.exists &&
           referenced_is_within(&volume->referenced, inner->directory->inode.attr.ino,
                                outer->name.file.inode.attr.ino);
}

/* The checks come in the order that Linux makes them. */
static int check_ends(struct volume *volume, const struct end *from, const struct end *to,
                      uint32_t flags)
{
    if (!from->name.exists || (flags & RENAME_EXCHANGE && !to->name.exists))
        return -ENOENT;
    if (flags & RENAME_NOREPLACE && to->name.exists)
        return -EEXIST;
    if (contains(volume, from, to))
        return -EINVAL;
    if (contains(volume, to, from))
        return flags & RENAME_EXCHANGE ? -EINVAL : -ENOTEMPTY;
    return 0;
}

/* Puts the file of `from` under the name of `to`, over whatever is there. */
static void carry(struct change *change, struct end *from, const struct end *to)
{
    struct file *file = &from->name.file;
    file->inode.attr.ctime = change->now;
    if (from->name.linked) {
        change_put_link(change, &to->name.key, file);
        change_save(change, file);
    } else {
        change_move(change, file, key_slice(&to->name.key));
    }
    directory_note_removed(change, from->directory, file->inode.attr.mode);
    directory_note_added(change, to->directory, file->inode.attr.mode);
}

static int replace(struct change *change, struct end *from, struct end *to)
{
    if (to->name.exists) {
        const int result = name_check_removal(&to->name, S_ISDIR(from->name.file.inode.attr.mode));
        if (result < 0)
            return result;
        name_remove(change, to->directory, &to->name);
    }
    store_batch_delete(change->batch, key_slice(&from->name.key));
    carry(change, from, to);
    return 0;
}

static int rename_ends(struct change *change, const struct volume_caller *caller, struct end *from,
                       struct end *to, uint32_t flags)
{
    int result = check_ends(change->volume, from, to, flags);
    if (result < 0)
        return result;
    if (to->name.exists && to->name.file.inode.attr.ino == from->name.file.inode.attr.ino)
        return 0;
    if (flags & RENAME_EXCHANGE) {
        carry(change, from, to);
        carry(change, to, from);
    } else {
        result = replace(change, from, to);
    }
    if (result == 0 && flags & RENAME_WHITEOUT)
        result = name_create(change, caller, from->directory, &(struct volume_new){.mode = S_IFCHR},
                             &from->name);
    if (!(flags & RENAME_WHITEOUT))
        store_batch_use_margin(change->batch);
    change_save(change, from->directory);
    if (to->directory != from->directory)
        change_save(change, to->directory);
    return result;
}

int volume_rename(struct volume *volume, const struct volume_caller *caller, uint64_t old_parent,
                  struct slice old_name, uint64_t new_parent, struct slice new_name, uint32_t flags)
{
    if (flags != RENAME_EXCHANGE && (flags & ~(uint32_t)(RENAME_NOREPLACE | RENAME_WHITEOUT)) != 0)
        return -EINVAL;
    struct file directories[2];
    struct end from;
    struct end to;
    from.directory = &directories[0];
    to.directory = &directories[new_parent != old_parent];

    struct change change;
    change_begin(&change, volume);
    const struct name_place places[] = {{old_parent, old_name, &from.name},
                                        {new_parent, new_name, &to.name}};
    const int latched = names_latch(&change, places, 2);
    int result = directory_load(volume, old_parent, from.directory);
    if (result == 0 && new_parent != old_parent)
        result = directory_load(volume, new_parent, to.directory);
    result = first_error(result, latched);
    if (result == 0)
        result = rename_ends(&change, caller, &from, &to, flags);
    return change_end(&change, result);
}
