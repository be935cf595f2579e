/* Reads an inode of any type, by its number or by its name. */
#ifndef FS_VOLUME_STATE_FILE_H
#define FS_VOLUME_STATE_FILE_H

#include "fs/volume/state/volume_parts.h"

/* A private copy of an inode. Its slices point into its own buffers, so it cannot be copied. */
struct file {
    struct inode inode;
    struct location at;
    uint8_t new_xattrs[STORE_RECORD_MAX / INODE_XATTR_SHARE];
    uint8_t new_contents[STORE_RECORD_MAX];
};

/* A directory entry. If it is `linked`, it only points to the file, a KEY_INODE record. */
struct name_entry {
    struct key key;
    bool exists;
    bool linked;
    struct file file;
};

/* Reports that `what` of an inode is damaged, and returns -EIO. */
int volume_damage(const struct volume *volume, uint64_t ino, const char *what);
int file_load(struct volume *volume, uint64_t ino, struct file *out);
/* Adds a reference if the name exists. A missing name is no error: see `exists`. */
int name_load(struct volume *volume, uint64_t directory, struct slice name, struct name_entry *out);
/* Loads the range of segments that are cut off but not yet removed. It is empty if none are. */
int trim_load(struct volume *volume, uint64_t ino, struct trim *out);

#endif
