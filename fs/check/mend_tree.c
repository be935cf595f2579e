/* Repairs of counts, and of what holds the tree together. */
#include "fs/check/mender.h"

void mend_totals(struct mender *mender, const struct noted_problem *noted)
{
    (void)noted;
    for (enum volume_register index = 0; index < REGISTER_COUNT; index++)
        mender_count(mender, index, 0);
}

static void take_counts(const struct mender *mender, struct inode *directory)
{
    const struct known *known = checker_find(mender->checker, directory->attr.ino);
    directory->entries = known != NULL ? known->counted.entries : 0;
    directory->subdirectories = known != NULL ? known->counted.subdirectories : 0;
}

void mend_entry_counts(struct mender *mender, const struct noted_problem *noted)
{
    struct inode_record directory;
    if (record_load_directory(mender, noted->ino, &directory)) {
        take_counts(mender, &directory.inode);
        record_save(mender, &directory);
    }
}

/* Names and xattrs are keyed by the directory's number, so a new inode brings them all back. */
static struct inode remake_directory(struct mender *mender, uint64_t ino, uint32_t permissions)
{
    struct inode inode = mender_new_inode(mender, ino, S_IFDIR | permissions);
    take_counts(mender, &inode);
    inode_count_xattrs(mender, &inode);
    return inode;
}

void mend_no_root(struct mender *mender, const struct noted_problem *noted)
{
    struct inode_record root = {.key = key_of(KEY_INODE, noted->ino)};
    root.inode = remake_directory(mender, noted->ino, 0755);
    record_save(mender, &root);
    struct known *known = checker_know(mender->checker, noted->ino);
    if (known != NULL)
        checker_identify(mender->checker, known, KEY_INODE, &root.inode, NULL);
}

void mend_lost_directory(struct mender *mender, const struct noted_problem *noted)
{
    if (!lost_found_prepare(mender))
        return;
    struct inode_record directory = {.inode = remake_directory(mender, noted->ino, S_IRWXU)};
    lost_found_take(mender, &directory, NULL, false);
}

void mend_cycle(struct mender *mender, const struct noted_problem *noted)
{
    struct inode_record directory;
    if (lost_found_prepare(mender) && record_load_directory(mender, noted->ino, &directory))
        lost_found_take(mender, &directory, &noted->name, false);
}

void mend_dangling_link(struct mender *mender, const struct noted_problem *noted)
{
    entry_remove(mender, &noted->name, S_IFREG);
}

void mend_link_count(struct mender *mender, const struct noted_problem *noted)
{
    const struct known *known = checker_find(mender->checker, noted->ino);
    const bool nameless = known->counted.links == 0;
    struct inode_record file;
    if ((nameless && !lost_found_prepare(mender)) ||
        !record_load(mender, key_of(KEY_INODE, noted->ino), &file))
        return;
    file.inode.attr.links = nameless ? 1 : known->counted.links;
    if (nameless && known->damaged)
        inode_disarm(&file.inode);
    record_save(mender, &file);
    file.inode.is_link = true;
    if (nameless)
        lost_found_take(mender, &file, NULL, known->damaged);
}
