/* The directory for what has lost its place, and the names in it. */
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "fs/check/mender.h"

enum {
    PREFIX_MAX = 64
};

/* It belongs to the root's owner, who can so reach it in a mount of their own. */
struct inode mender_new_inode(struct mender *mender, uint64_t ino, uint32_t mode)
{
    struct inode_record root;
    const bool has_root = record_load_directory(mender, VOLUME_ROOT, &root);
    mender_count(mender, S_ISDIR(mode) ? REGISTER_DIRECTORIES : REGISTER_FILES, 1);
    return (struct inode){.attr = {.ino = ino,
                                   .links = 1,
                                   .mode = mode,
                                   .uid = has_root ? root.inode.attr.uid : geteuid(),
                                   .gid = has_root ? root.inode.attr.gid : getegid(),
                                   .atime = mender->now,
                                   .mtime = mender->now,
                                   .ctime = mender->now}};
}

/* If something else has the name, it is lost+found.1, and so on. */
bool lost_found_prepare(struct mender *mender)
{
    for (uint64_t attempt = 0; mender->lost_found == 0 && mender->error == 0; attempt++) {
        char text[PREFIX_MAX] = "lost+found";
        if (attempt > 0)
            (void)snprintf(text, sizeof text, "lost+found.%" PRIu64, attempt);
        const struct check_name name = mender_name(mender, VOLUME_ROOT, slice_of_string(text));
        struct inode_record record;
        if (!record_load(mender, key_of_entry(&name), &record)) {
            record.inode = mender_new_inode(mender, mender_new_number(mender), S_IFDIR | S_IRWXU);
            entry_add(mender, &name, &record);
            mender_commit(mender);
        }
        if (S_ISDIR(record.inode.attr.mode))
            mender->lost_found = record.inode.attr.ino;
    }
    return mender->error == 0;
}

static size_t write_prefix(char text[PREFIX_MAX], uint64_t ino, bool damaged)
{
    return (size_t)snprintf(text, PREFIX_MAX, "#%" PRIu64 "%s", ino, damaged ? ".damaged" : "");
}

bool name_tells_of_damage(struct slice name, uint64_t ino)
{
    char prefix[PREFIX_MAX];
    const size_t length = write_prefix(prefix, ino, true);
    return name.length >= length && memcmp(name.data, prefix, length) == 0;
}

bool lost_found_marks(const struct mender *mender, const struct check_name *name, uint64_t ino)
{
    return name->directory == mender->lost_found && name_tells_of_damage(name->text, ino);
}

/* "#12", "#12.damaged", "#12.damaged.old name", or if that is taken, "#12.damaged~1.old name". */
static struct check_name free_name(struct mender *mender, uint64_t ino, bool damaged,
                                   struct slice old, char text[VOLUME_NAME_MAX])
{
    for (uint64_t attempt = 0;; attempt++) {
        size_t length = write_prefix(text, ino, damaged);
        if (attempt > 0)
            length += (size_t)snprintf(text + length, PREFIX_MAX, "~%" PRIu64, attempt);
        if (old.length > 0) {
            text[length++] = '.';
            const size_t kept = min_u64(old.length, VOLUME_NAME_MAX - length);
            length += slice_copy(text + length, slice_of(old.data, kept)).length;
        }
        const struct check_name name =
            mender_name(mender, mender->lost_found, slice_of(text, length));
        if (!mender_exists(mender, key_of_entry(&name)))
            return name;
    }
}

void inode_disarm(struct inode *inode)
{
    uint32_t *mode = &inode->attr.mode;
    if (S_ISLNK(*mode))
        *mode = S_IFREG | (inode->is_link ? 0 : S_IRUSR | S_IWUSR);
    *mode &= ~(uint32_t)(S_ISUID | S_ISGID);
}

void lost_found_take(struct mender *mender, struct inode_record *record,
                     const struct check_name *from, bool damaged)
{
    const struct repair_options *options = mender->options;
    struct writer paths[2] = {{0}};
    char text[VOLUME_NAME_MAX];
    struct repair_move move = {.ino = record->inode.attr.ino,
                               .from = checker_path(mender->checker, from, &paths[0])};
    const struct check_name name =
        free_name(mender, move.ino, damaged, from != NULL ? from->text : slice_empty(), text);
    if (damaged)
        inode_disarm(&record->inode);
    /* Adding comes first, since a directory in a cycle may be its own parent. */
    entry_add(mender, &name, record);
    if (from != NULL)
        entry_remove(mender, from, record->inode.attr.mode);
    mender_commit(mender);
    move.to = checker_path(mender->checker, &name, &paths[1]);
    if (mender->error == 0 && options->moved != NULL)
        options->moved(options->check.context, &move);
    writer_release(&paths[0]);
    writer_release(&paths[1]);
}
