/* Repairs of records that do not decode, lie under the wrong key, or belong to nothing. */
#include "fs/check/mender.h"

void mend_malformed_record(struct mender *mender, const struct noted_problem *noted)
{
    mender_delete(mender, noted->key);
}

void mend_name_hash(struct mender *mender, const struct noted_problem *noted)
{
    const struct check_name right = mender_name(mender, noted->name.directory, noted->name.text);
    const bool taken = mender_exists(mender, key_of_entry(&right));
    struct inode_record record;
    if ((taken && !lost_found_prepare(mender)) ||
        !record_load(mender, key_of_entry(&noted->name), &record))
        return;
    if (taken) {
        lost_found_take(mender, &record, &noted->name, false);
    } else {
        entry_add(mender, &right, &record);
        entry_remove(mender, &noted->name, record.inode.attr.mode);
    }
}

static void delete_orphan(struct mender *mender, uint64_t ino)
{
    const struct key key = key_of(KEY_ORPHAN, ino);
    mender_delete(mender, key_slice(&key));
    mender_count(mender, REGISTER_ORPHANS, -1);
}

/* A mount would free all that is under the number, so the record must leave the list. */
void mend_bad_orphan(struct mender *mender, const struct noted_problem *noted)
{
    const struct known *known = checker_find(mender->checker, noted->ino);
    struct inode_record orphan;
    if (!record_load(mender, key_of(KEY_ORPHAN, noted->ino), &orphan))
        return;
    delete_orphan(mender, noted->ino);
    if (known->contested || S_ISDIR(orphan.inode.attr.mode))
        return;
    orphan.key = key_of(KEY_INODE, noted->ino);
    record_save(mender, &orphan);
    mender_count(mender, REGISTER_FILES, 1);
}

/* The record goes last, or a rerun would take the rest for a lost file. */
void mend_damaged_orphan(struct mender *mender, const struct noted_problem *noted)
{
    mender_drop(mender, KEY_SEGMENT, noted->ino);
    mender_drop(mender, KEY_XATTR, noted->ino);
    delete_orphan(mender, noted->ino);
}

void mend_stray_record(struct mender *mender, const struct noted_problem *noted)
{
    const struct key segments = key_of(KEY_SEGMENT, noted->ino);
    const bool is_segment = slice_equal(noted->key, key_slice(&segments));
    mender_drop(mender, is_segment ? KEY_SEGMENT : KEY_XATTR, noted->ino);
}

struct copy {
    struct mender *mender;
    uint64_t to;
};

/* The copies share their blobs, which a later stage sees to. */
static int copy_record(void *context, struct slice key, struct slice value)
{
    const struct copy *copy = context;
    struct key_parts parts;
    if (!key_parse(key, &parts) || checker_is_trimmed(copy->mender->checker, &parts))
        return 0;
    const struct key new_key = parts.kind == KEY_SEGMENT ? key_of_segment(copy->to, parts.index)
                                                         : key_of_xattr(copy->to, parts.name);
    mender_put(copy->mender, key_slice(&new_key), value);
    mender_commit(copy->mender);
    return copy->mender->error;
}

/*
 * Nothing tells whose the segments and xattrs under the number are, so both inodes get them. The
 * renumbered one cannot vouch for its contents then, and leaves its path.
 */
void mend_shared_number(struct mender *mender, const struct noted_problem *noted)
{
    const bool named = noted->name.directory != 0;
    const struct key key = named ? key_of_entry(&noted->name) : key_of(KEY_INODE, noted->ino);
    struct inode_record record;
    if (!record_load(mender, key, &record) || record.inode.attr.ino != noted->ino)
        return;
    const bool has_segments = inode_has_segments(&mender->checker->layout, &record.inode);
    if ((has_segments || !named) && !lost_found_prepare(mender))
        return;
    struct copy copy = {mender, mender_new_number(mender)};
    if (has_segments)
        mender_scan(mender, KEY_SEGMENT, noted->ino, copy_record, &copy);
    if (record.inode.outside_xattrs > 0)
        mender_scan(mender, KEY_XATTR, noted->ino, copy_record, &copy);
    record.inode.attr.ino = copy.to;
    record.inode.attr.links = 1;
    record.inode.entries = record.inode.subdirectories = 0;
    if (!named)
        mender_delete(mender, key_slice(&key));
    if (has_segments || !named)
        lost_found_take(mender, &record, named ? &noted->name : NULL, has_segments);
    else
        record_save(mender, &record);
}
