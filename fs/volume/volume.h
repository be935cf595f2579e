/*
 * A POSIX tree of files in a store. Nothing here knows FUSE, and nothing checks permissions.
 *
 * Functions return 0 or a negative errno value, the one that ext4 gives in the same case. Each
 * change is atomic, and has the durability of store_apply(). Any thread may call any function but
 * volume_close() at any time.
 *
 * An inode is stored in its directory entry, so its number alone does not find it. The volume
 * therefore remembers where the referenced inodes are. A caller may pass the number of the root, or
 * of an inode to which it has a reference; an inode with no reference gives -ESTALE. Each function
 * that returns a `struct volume_attr` for a name adds one reference, and volume_forget() drops
 * references. An inode that loses its last name stays usable until its last reference is dropped.
 */
#ifndef FS_VOLUME_VOLUME_H
#define FS_VOLUME_VOLUME_H

#include "engine/maintain/compact.h"

struct volume;

enum {
    VOLUME_ROOT = 1,
    VOLUME_NAME_MAX = 255,
    VOLUME_SYMLINK_MAX = 4095,
    VOLUME_XATTR_MAX = 65536,
    VOLUME_COMPRESSION_MAX = 22,
    VOLUME_NANOSECONDS = 1000000000, /* in a second */
};

/* The xattrs that hold POSIX ACLs. */
#define VOLUME_ACCESS_ACL "system.posix_acl_access"
#define VOLUME_DEFAULT_ACL "system.posix_acl_default"

struct volume_time {
    int64_t seconds;
    uint32_t nanoseconds;
};

struct volume_attr {
    uint64_t ino;
    uint64_t size;
    uint64_t blocks; /* of 512 bytes, before compression */
    uint64_t links;
    uint32_t mode;
    uint32_t uid;
    uint32_t gid;
    uint32_t device_major;
    uint32_t device_minor;
    struct volume_time atime;
    struct volume_time mtime;
    struct volume_time ctime;
};

/* ---- The volume ---- */

struct volume_format {
    struct store_format store; /* the volume fills in `application` and `features` */
    uint32_t root_mode;        /* permission bits */
    uint32_t root_uid;
    uint32_t root_gid;
    uint32_t name_hash_bits; /* fewer than the default 63 force collisions, for tests */
    uint32_t compression;    /* the zstd level; 0 is none */
};

enum volume_atime {
    VOLUME_NOATIME,
    VOLUME_RELATIME,
    VOLUME_STRICTATIME,
};

/* For reproducible images. All zeros is the host's clock. */
struct volume_clock {
    bool stopped; /* it is always `seconds` */
    bool clamps;  /* a later time that is loaded or merged becomes `seconds` */
    int64_t seconds;
};

struct volume_options {
    struct store_options store; /* the volume fills in `application` and `known_features` */
    enum volume_atime atime;
    struct volume_clock clock;
    bool reads_ahead; /* into the host's cache, if the device can */
};

/* These use the device, and fail, as store_create() and store_open() do. */
int volume_create(struct device *device, const struct volume_format *format,
                  const struct volume_options *options, struct volume **out);
int volume_open(struct device *device, const struct volume_options *options, struct volume **out);
/* Drops all references first. */
int volume_close(struct volume *volume);
void volume_abandon(struct volume *volume);
int volume_sync(struct volume *volume);
/* As store_compact(). `go_on` may be NULL. */
int volume_compact(struct volume *volume, bool (*go_on)(void *context), void *context);
/* Sets the level, from 1 on, of what is written from now on. The first release refuses the volume.
 */
int volume_set_compression(struct volume *volume, uint32_t level);
/*
 * Trains a dictionary on the files that are there, keeps it if it pays for itself, stores the small
 * files again, and then compacts. A `level` other than 0 first becomes the volume's compression,
 * and larger files that are plain are then compressed too. -EINVAL if there is no level at all.
 * The first release refuses the volume afterwards.
 */
int volume_recompress(struct volume *volume, uint32_t level, bool (*go_on)(void *context),
                      void *context);
struct volume_time volume_now(const struct volume *volume);
/* The store underneath, for checkpoints and checks. */
struct store *volume_store(struct volume *volume);

struct volume_stats {
    struct store_stats store;
    uint64_t files;       /* inodes that are not directories */
    uint64_t directories; /* the root too */
    uint64_t lookups;     /* since opening */
    uint64_t referenced;  /* inodes in memory */
    uint32_t compression; /* as in struct volume_format */
    uint64_t dictionaries;
    uint64_t dictionary_bytes; /* of both copies */
};

void volume_stats(struct volume *volume, struct volume_stats *out);
/* Whether so many bytes can be written now, however the free space is scattered. */
bool volume_has_room(struct volume *volume, uint64_t length);

/* ---- Names ---- */

int volume_lookup(struct volume *volume, uint64_t parent, struct slice name,
                  struct volume_attr *out);
void volume_forget(struct volume *volume, uint64_t ino, uint64_t references);

/* Who makes a file. A setgid parent overrides `gid`, and a default ACL overrides `umask`. */
struct volume_caller {
    uint32_t uid;
    uint32_t gid;
    uint32_t umask;
};

struct volume_new {
    uint32_t mode; /* any type, and permission bits */
    uint32_t device_major;
    uint32_t device_minor;
    struct slice target; /* of a symlink */
};

int volume_make(struct volume *volume, const struct volume_caller *caller, uint64_t parent,
                struct slice name, const struct volume_new *what, struct volume_attr *out);
int volume_link(struct volume *volume, uint64_t ino, uint64_t parent, struct slice name,
                struct volume_attr *out);
/* As O_TMPFILE: a regular file that inherits from `parent`, with one reference and no name. */
int volume_make_nameless(struct volume *volume, const struct volume_caller *caller, uint64_t parent,
                         uint32_t mode, struct volume_attr *out);
/* Links a regular file that has no name, which volume_link() refuses with -ENOENT. */
int volume_give_name(struct volume *volume, uint64_t ino, uint64_t parent, struct slice name,
                     struct volume_attr *out);
int volume_unlink(struct volume *volume, uint64_t parent, struct slice name);
int volume_rmdir(struct volume *volume, uint64_t parent, struct slice name);
/* `flags` are renameat2()'s. The caller owns the whiteout, if one is made. */
int volume_rename(struct volume *volume, const struct volume_caller *caller, uint64_t old_parent,
                  struct slice old_name, uint64_t new_parent, struct slice new_name,
                  uint32_t flags);

struct volume_entry {
    struct slice name;
    uint64_t next; /* the position after this entry: below 2^63, and good for the image's life */
    /*
     * If set, all of `attr` is filled in, and taking the entry adds a reference. Otherwise only its
     * `ino` and the type bits of its `mode` are.
     */
    bool referenced;
    /*
     * Names whose hashes collide share one position. These count the entries that follow at this
     * one's position, and the bytes of their names; both are almost always 0. A listing can resume
     * only after the last of them: resuming from an earlier one's `next` repeats them all. So a
     * caller that fills a buffer takes all of them or none.
     */
    uint32_t tied_entries;
    uint32_t tied_name_bytes;
    struct volume_attr attr;
};

/* Returns true to take the entry, false to leave it and stop. Must not call the volume. */
typedef bool (*volume_lister)(void *context, const struct volume_entry *entry);

/*
 * Lists from `position` (0 is the start) to the end. "." and ".." come first, and never get a
 * reference. With `add_references`, the other entries get one where possible. An entry that exists
 * throughout a listing comes exactly once, however many calls the listing takes. Damage ends the
 * listing, after the entries that precede it.
 */
int volume_list(struct volume *volume, uint64_t directory, uint64_t position, bool add_references,
                volume_lister take, void *context);
/* 0 also if the directory cannot be read. */
uint64_t volume_count_entries(struct volume *volume, uint64_t directory);

/* ---- Attributes ---- */

enum volume_set {
    VOLUME_SET_MODE = 1 << 0,
    VOLUME_SET_UID = 1 << 1,
    VOLUME_SET_GID = 1 << 2,
    VOLUME_SET_SIZE = 1 << 3,
    VOLUME_SET_ATIME = 1 << 4,
    VOLUME_SET_MTIME = 1 << 5,
    VOLUME_SET_CTIME = 1 << 6, /* without it, ctime becomes the present */
    VOLUME_SET_ATIME_NOW = 1 << 7,
    VOLUME_SET_MTIME_NOW = 1 << 8,
};

/* These two add no reference. */
int volume_getattr(struct volume *volume, uint64_t ino, struct volume_attr *out);
int volume_setattr(struct volume *volume, uint64_t ino, uint32_t which,
                   const struct volume_attr *values, struct volume_attr *out);
/*
 * A referenced inode has eight bits that the caller may use as it likes. They last until the last
 * reference is dropped. `mark` is one of these bits, and volume_mark() returns true if it was
 * clear. The caller frees `inos`.
 */
bool volume_mark(struct volume *volume, uint64_t ino, uint8_t mark);
bool volume_is_marked(struct volume *volume, uint64_t ino, uint8_t mark);
int volume_list_marked(struct volume *volume, uint8_t mark, uint64_t **inos, size_t *count);
/* `target` gets a terminating NUL. */
int volume_readlink(struct volume *volume, uint64_t ino, char target[VOLUME_SYMLINK_MAX + 1]);

/* As the system calls: a `capacity` of 0 asks for the length alone. */
int volume_getxattr(struct volume *volume, uint64_t ino, struct slice name, void *value,
                    size_t capacity, size_t *length);
int volume_listxattr(struct volume *volume, uint64_t ino, char *names, size_t capacity,
                     size_t *length);
/* `flags` are setxattr()'s. Setting the access ACL sets the mode's permission bits too. */
int volume_setxattr(struct volume *volume, uint64_t ino, struct slice name, struct slice value,
                    uint32_t flags);
int volume_removexattr(struct volume *volume, uint64_t ino, struct slice name);

/* ---- Contents ---- */

/* `done` falls short only at the end of the file. */
int volume_read(struct volume *volume, uint64_t ino, uint64_t offset, void *buffer, size_t length,
                size_t *done);
/* Atomic up to 1 MiB. A longer write that fails midway succeeds, with a short `done`. */
int volume_write(struct volume *volume, uint64_t ino, uint64_t offset, struct slice bytes,
                 size_t *done);
/* `mode` is fallocate()'s. */
int volume_fallocate(struct volume *volume, uint64_t ino, uint32_t mode, uint64_t offset,
                     uint64_t length);
/* Finds the next data, or the next hole, at or after `offset`; -ENXIO as lseek(). */
int volume_seek(struct volume *volume, uint64_t ino, uint64_t offset, bool data, uint64_t *found);

#endif
