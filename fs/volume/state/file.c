/* Finds an inode by number or by name, while a change may be moving it. */
#include <inttypes.h>

#include "fs/volume/state/file.h"

int volume_damage(const struct volume *volume, uint64_t ino, const char *what)
{
    report(&volume->reporter, "inode %" PRIu64 ": damaged %s; run fsck", ino, what);
    return -EIO;
}

/* Decodes the record at `file->at`. `owner` is the inode to blame for damage. */
static int decode(struct volume *volume, uint64_t owner, struct file *file)
{
    struct location *at = &file->at;
    struct key_parts key = {.kind = KEY_ORPHAN, .number = owner};
    if (at->key.length > 0)
        key_parse(key_slice(&at->key), &key);
    if (!inode_decode(&volume->layout, &key, slice_of(at->record, at->length), &file->inode))
        return volume_damage(volume, owner,
                             key.number == owner && key.kind == KEY_NAME ? "entry in this directory"
                                                                         : "record");
    return 0;
}

/* An empty key means that the record is in memory. */
static int fetch(struct volume *volume, uint64_t ino, struct file *file)
{
    struct location *at = &file->at;
    const int result = at->key.length == 0 ? 0
                                           : store_get(volume->store, key_slice(&at->key),
                                                       at->record, sizeof at->record, &at->length);
    return result < 0 ? result : decode(volume, ino, file);
}

/* -ENOENT also if the place now has something else. */
static int fetch_inode(struct volume *volume, uint64_t ino, struct file *file)
{
    const int result = fetch(volume, ino, file);
    return result == 0 && (file->inode.is_link || file->inode.attr.ino != ino) ? -ENOENT : result;
}

int file_load(struct volume *volume, uint64_t ino, struct file *out)
{
    for (;;) {
        const uint64_t epoch = referenced_epoch(&volume->referenced);
        int result = referenced_locate(&volume->referenced, ino, &out->at);
        if (result == 0)
            result = fetch_inode(volume, ino, out);
        if (result == -ENOENT &&
            referenced_locate_staged(&volume->referenced, ino, epoch, &out->at) == 0)
            result = fetch_inode(volume, ino, out);
        if (result != -ENOENT)
            return result;
        if (referenced_epoch(&volume->referenced) == epoch)
            return volume_damage(volume, ino, "or missing record");
    }
}

/*
 * A KEY_INODE record goes only with its last name. So if it is missing, the name has gone too and
 * the caller tries again; meeting the same link a second time is damage.
 */
static int follow_link(struct volume *volume, struct file *file, uint64_t *missing)
{
    const struct volume_attr link = file->inode.attr;
    if (link.ino == *missing)
        return volume_damage(volume, link.ino, "or missing record");
    file->at.key = key_of(KEY_INODE, link.ino);
    const int result = fetch(volume, link.ino, file);
    if (result == -ENOENT) {
        *missing = link.ino;
        return -EAGAIN;
    }
    if (result == 0 && (file->inode.attr.mode & S_IFMT) != link.mode)
        return volume_damage(volume, link.ino, "link");
    return result;
}

int name_load(struct volume *volume, uint64_t directory, struct slice name, struct name_entry *out)
{
    uint64_t unused;
    int result = first_error(referenced_directory(&volume->referenced, directory, &unused),
                             name_validate(name));
    out->exists = false;
    if (result < 0)
        return result;
    const uint64_t hash = name_hash(volume->store, volume->layout.name_hash_bits, name);
    out->key = key_of_name(directory, hash, name);
    struct file *file = &out->file;
    uint64_t missing = 0;
    do {
        const uint64_t epoch = referenced_epoch(&volume->referenced);
        file->at.key = out->key;
        result =
            owned_get(volume, directory, KEY_NAME, &out->key, file->at.record, &file->at.length);
        if (result == 0)
            result = decode(volume, directory, file);
        out->linked = result == 0 && file->inode.is_link;
        if (out->linked)
            result = follow_link(volume, file, &missing);
        if (result == 0)
            result = referenced_add(&volume->referenced, &file->inode.attr,
                                    key_slice(&file->at.key), epoch);
    } while (result == -EAGAIN);
    out->exists = result == 0;
    return result == -ENOENT ? 0 : result;
}

int trim_load(struct volume *volume, uint64_t ino, struct trim *out)
{
    *out = (struct trim){0};
    if (store_register(volume->store, REGISTER_TRIMS) == 0)
        return 0;
    const struct key key = key_of(KEY_TRIM, ino);
    uint8_t record[STORE_RECORD_MAX];
    size_t length;
    const int result = store_get(volume->store, key_slice(&key), record, sizeof record, &length);
    if (result < 0)
        return result == -ENOENT ? 0 : result;
    return trim_decode(slice_of(record, length), out) ? 0 : volume_damage(volume, ino, "trim");
}
