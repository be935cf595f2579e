/* What the parts of the volume share. Each group of functions names the file that has it. */
#ifndef FS_VOLUME_STATE_INTERNAL_H
#define FS_VOLUME_STATE_INTERNAL_H

#include <errno.h>
#include <sys/stat.h>

#include "fs/volume/records/codec.h"
#include "fs/volume/records/records.h"
#include "fs/volume/state/blocks.h"
#include "fs/volume/state/owned.h"
#include "fs/volume/state/referenced.h"

enum {
    COALESCE_QUEUE = 16,
    COALESCE_SIZE_MAX = 128 << 10, /* files up to this size end up in one blob */
};

struct volume {
    struct store *store;
    struct volume_layout layout;
    struct reporter reporter;
    bool read_only;
    enum volume_atime atime;
    _Atomic uint64_t lookups;
    struct referenced_inodes referenced;
    struct blocks blocks;
    struct owned_counts owned_counts;

    pthread_mutex_t writer; /* guards what follows, and is held for the whole of a change */
    struct store_batch *batch;
    struct encoder *encoder;
    uint64_t coalesce_queue[COALESCE_QUEUE]; /* held; 0 is a free slot */
    uint32_t coalesce_next;
};

/* ---- file.c: reading an inode of any type ---- */

/* A private copy of an inode. Its slices point into its own buffers, so it cannot be copied. */
struct file {
    struct inode inode;
    struct location at;
    uint8_t new_xattrs[STORE_RECORD_MAX / INODE_XATTR_SHARE];
    uint8_t new_contents[STORE_RECORD_MAX];
};

/* A directory entry. If it is `linked`, the file is under a key of its own. */
struct name_entry {
    struct key key;
    bool exists;
    bool linked;
    struct file file;
};

/* Reports that `what` of an inode is damaged, and returns -EIO. */
int volume_damage(const struct volume *volume, uint64_t ino, const char *what);
int file_load(struct volume *volume, uint64_t ino, struct file *out);
/* Adds a hold if the name exists. It is no error if it does not. */
int name_load(struct volume *volume, uint64_t directory, struct slice name, struct name_entry *out);

/* ---- change.c: one operation, which is one batch ---- */

struct change {
    struct volume *volume;
    struct volume_time now;
    int error; /* the first failure of a function that returns none */
    int64_t register_deltas[REGISTER_COUNT];
    uint32_t reference_count;
    uint64_t references[REFERENCED_MOVES_MAX]; /* dropped at the end */
    /* Inodes, or 0, that need more once the batch is applied. */
    uint64_t returned; /* gets the caller's hold */
    uint64_t trimmed;
    uint64_t fragmented;
    uint64_t trimmed_segments; /* how many `trimmed` is to lose */
};

/* Takes the writer's lock, which change_end() or change_release() gives back. */
struct change change_begin(struct volume *volume);
/* Applies what has gathered if `result` is 0, or else drops it. The change can go on. */
int change_commit(struct change *change, int result);
/* Commits, does what that makes necessary, and releases. */
int change_end(struct change *change, int result);
/* For a change that has nothing left to commit. */
void change_release(struct change *change);
/* Like name_load(), but the hold lasts only as long as the change. */
int change_load_name(struct change *change, uint64_t directory, struct slice name,
                     struct name_entry *out);
/* Writes the file where it is; or to a new key, leaving the old one to the caller. */
void change_save(struct change *change, struct file *file);
void change_move(struct change *change, struct file *file, struct slice key);
/* Writes a name that leads to a KEY_INODE record. */
void change_put_link(struct change *change, const struct key *key, const struct file *file);

/* ---- names.c ---- */

/* -ENOTDIR, or -ENOENT if it has been removed. */
int directory_load(struct volume *volume, uint64_t ino, struct file *out);
void directory_note_added(const struct change *change, struct file *directory, uint32_t mode);
void directory_note_removed(const struct change *change, struct file *directory, uint32_t mode);
/* Makes and saves a new inode under `name->key`, which must be free. It adds no hold. */
int name_create(struct change *change, const struct volume_caller *caller, struct file *directory,
                const struct volume_new *what, struct name_entry *name);
/* -ENOTDIR, -EISDIR or -ENOTEMPTY unless rmdir(), or else unlink(), could remove it. */
int name_check_removal(const struct name_entry *name, bool as_directory);
void name_remove(struct change *change, struct file *directory, struct name_entry *name);

/* ---- attributes.c ---- */

/* Records a read as the volume's atime option asks. The caller holds no pin. */
void file_note_access(struct volume *volume, const struct inode *inode);

/* ---- xattr.c ---- */

/* Appends the value to `out`; -ENODATA. The caller holds a pin, or is the writer. */
int xattr_get(struct volume *volume, const struct inode *inode, struct slice name,
              struct writer *out);
int xattr_put(struct change *change, struct file *file, struct slice name, struct slice value);
/* Checks a new attribute. An ACL may change the mode, and set `*value` to NULL if that says all. */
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

/* ---- segment.c: a file's maps, wherever they are kept ---- */

struct segment {
    uint64_t index;
    uint32_t loaded_bytes; /* map_bytes() before any edit */
    struct map map;
};

/* Returns 0 to go on. */
typedef int (*segment_visitor)(void *context, uint64_t index, const struct map *map);

/* The range of an inode's segments that is dead; empty if none is. */
int trim_load(struct volume *volume, uint64_t ino, struct trim *out);
/* The inode must be mapped. A hole gives an empty map. */
int segment_load(struct volume *volume, const struct inode *inode, uint64_t index,
                 struct segment *out);
/* Keeps the inode's counts, but does not save it. */
void segment_save(struct change *change, struct file *file, const struct segment *segment);
/* Visits the live KEY_SEGMENT records with from <= index < to. -EIO if the file has lost any. */
int segment_scan(struct volume *volume, const struct inode *inode, uint64_t from, uint64_t to,
                 segment_visitor visit, void *context);

/* ---- read.c ---- */

/* Bytes [from, to) of the segment, with zeros for holes. */
int map_read(struct volume *volume, uint64_t ino, const struct map *map, uint32_t from, uint32_t to,
             uint8_t *out);

/* ---- rewrite.c: edits of a map that write blobs ---- */

int map_write(struct change *change, struct map *map, uint32_t start, struct slice bytes);
/*
 * Makes one extent of `count`, holes between them included; or with compression, one for each block
 * if those are fewer than `count`. A failure changes nothing.
 */
int map_merge(struct change *change, uint64_t ino, struct map *map, uint32_t first, uint32_t count);
/* Must follow an edit. Can fail only if the edit added extents. */
int map_consolidate(struct change *change, uint64_t ino, struct map *map);

/* ---- write.c ---- */

/* The most contents that the inode can hold beside its xattrs. */
size_t contents_inline_max(const struct volume *volume, const struct inode *inode);
/* These need trim_finish() first, and leave the times and the saving to the caller. */
int contents_write(struct change *change, struct file *file, uint64_t offset, struct slice bytes);
int contents_resize(struct change *change, struct file *file, uint64_t size);

/* ---- tidy.c ---- */

/* Whether a small file takes more reads than it needs. */
bool coalesce_is_due(const struct volume *volume, const struct inode *inode);
/* These two commit, so the change must have nothing gathered. */
void coalesce_later(struct change *change, uint64_t ino);
void coalesce_all(struct change *change);
/* For an inode that someone else holds too. */
void coalesce_cancel(struct volume *volume, uint64_t ino);

/* ---- orphans.c: removal in steps ---- */

/* Removes whole segments, or if they are many, lists them for trim_finish(). */
int trim_start(struct change *change, struct file *file, struct trim range);
/* These three commit, so the change must have nothing gathered. */
int trim_finish(struct change *change, uint64_t ino);
/* A failure is reported, and leaves the work to the next writable open. */
void orphan_remove(struct change *change, uint64_t ino);
void orphans_finish(struct change *change);

#endif
