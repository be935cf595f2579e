/* What the files of this folder offer to each other, and to the folders above. */
#ifndef FS_VOLUME_NAMES_NAMES_H
#define FS_VOLUME_NAMES_NAMES_H

#include "fs/volume/contents/contents.h"

/* ---- names.c ---- */

/* Fails with -ENOTDIR for another type, and -ENOENT for a directory that has been removed. */
int directory_load(struct volume *volume, uint64_t ino, struct file *out);
/* A name that a change is to remove or replace. */
struct name_place {
    uint64_t directory;
    struct slice text;
    struct name_entry *entry; /* where to load it */
};

/*
 * Latches one or two names' directories and the files that they lead to, and loads the entries.
 * Their references last as long as the change. Load the directories afterwards.
 */
int names_latch(struct change *change, const struct name_place *places, uint32_t count);
void directory_note_added(const struct change *change, struct file *directory, uint32_t mode);
void directory_note_removed(const struct change *change, struct file *directory, uint32_t mode);
/* A new inode's attributes, before the umask or a default ACL. */
struct volume_attr inode_first_attr(struct change *change, const struct volume_caller *caller,
                                    const struct volume_attr *parent,
                                    const struct volume_new *what);
/* Loads a directory, and the place for a name in it. Fails with -EEXIST if the name is taken. */
int name_load_free(struct change *change, uint64_t parent, struct slice text,
                   struct file *directory, struct name_entry *name);
/* Makes and saves a new inode under `name->key`, which must be free. It adds no reference. */
int name_create(struct change *change, const struct volume_caller *caller, struct file *directory,
                const struct volume_new *what, struct name_entry *name);
/*
 * Checks that rmdir(), if `as_directory`, or else unlink() could remove the name. Fails with
 * -ENOTDIR, -EISDIR or -ENOTEMPTY.
 */
int name_check_removal(const struct name_entry *name, bool as_directory);
void name_remove(struct change *change, struct file *directory, struct name_entry *name);

/* ---- xattr.c ---- */

/* Appends the value to `out`, or gives -ENODATA. The caller has a store_pin(), or a latch. */
int xattr_get(struct volume *volume, const struct inode *inode, struct slice name,
              struct writer *out);
int xattr_put(struct change *change, struct file *file, struct slice name, struct slice value);
/*
 * Checks a new attribute. An ACL may change the mode. If the mode then says all that the ACL does,
 * `*value` becomes NULL.
 */
int xattr_admit(struct volume_attr *attr, struct slice name, const struct slice **value);

/* ---- acl.c ---- */

/* Whether `acl` is well formed. `mode` gets the permission bits that it implies. */
bool acl_parse(struct slice acl, uint32_t *mode);
/* Whether a well-formed ACL says more than a mode can. */
bool acl_is_extended(struct slice acl);
/* Brings the access ACL, if any, into step with the mode. */
int acl_follow_mode(struct change *change, struct file *file);
/* Gives a new file its directory's default ACL, or else applies the umask. */
int acl_inherit(struct change *change, const struct inode *directory, uint32_t umask,
                struct file *file);

#endif
