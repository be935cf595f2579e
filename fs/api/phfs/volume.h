/*
 * The files in a phfs image, by path, without a mount. Link with `pkg-config --libs phfs`.
 *
 * Caveats
 * - Nothing checks permissions, applies a umask or records access times.
 * - An image has one writer or any number of readers, also within one process. A mount is one.
 * - The child of a fork() must not use or close a volume, file or load that it inherits. It may
 *   open the image again. If the parent dies without closing, the image stays locked until the
 *   child execs or exits. So does a block device that was open for writing, even after a close.
 * - A change survives the death of the process once its call returns, but a power cut only after
 *   phfs_volume_sync(), phfs_volume_close() or 5 seconds.
 * - Making, removing and renaming are atomic, but phfs_volume_write() as a whole is not. To replace
 *   a file atomically, use phfs_volume_replace().
 * - Each call walks its path, so two calls may meet different files if another thread renames.
 *
 * Paths are bytes, in names of up to 255 with slashes between. They start at the image's root, with
 * a leading slash or without. Symlinks are followed where the system call of the same name would,
 * and only inside the image: an absolute one starts at its root, whose ".." is itself.
 *
 * Errors. Functions return 0 or a negative errno value, the one that ext4 gives in the same case;
 * later versions may add values. Any path may give -ENOENT, -ENOTDIR, -ELOOP or -ENAMETOOLONG, any
 * change -ENOSPC or -EROFS, and any call -ENOMEM. Damage gives -EIO, never wrong bytes. After a
 * failed write or flush of the device, changes give -EROFS, and the next open recovers.
 *
 * Threads. Any thread with 512 KiB of stack may call any function at any time, but nothing may use
 * a volume during or after phfs_volume_close(). Reads run in parallel; changes take turns.
 *
 * Memory. The library keeps no pointer that it is given, except callbacks and their contexts.
 * A buffer may be NULL if its length is 0.
 *
 * Growth. Zero a struct, then set its `size` to its sizeof. A zero field means the default, and so
 * does NULL for all of the options. Later versions only append fields. A field that this library
 * does not know gives -E2BIG unless it is zero, and reads as zero in a result. An unknown flag or
 * too small a `size` gives -EINVAL.
 */
#ifndef PHFS_VOLUME_H
#define PHFS_VOLUME_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

struct phfs_volume;

/* Each flag is for the functions that name it, and the others refuse it. */
#define PHFS_VOLUME_READ_ONLY 0x01U  /* open: writes nothing, and changes give -EROFS */
#define PHFS_VOLUME_OVERWRITE 0x02U  /* create: destroys what is there; a block device needs it */
#define PHFS_VOLUME_NO_FOLLOW 0x04U  /* stat: describes a symlink itself */
#define PHFS_VOLUME_CREATE 0x08U     /* write: makes the file if it is missing */
#define PHFS_VOLUME_EXCLUSIVE 0x10U  /* write, with CREATE: -EEXIST unless it is missing */
#define PHFS_VOLUME_TRUNCATE 0x20U   /* write: empties the file first */
#define PHFS_VOLUME_NO_REPLACE 0x40U /* rename: -EEXIST if the new name is taken */
#define PHFS_VOLUME_PARENTS 0x80U    /* replace: makes the missing directories, with mode 0755 */

struct phfs_volume_options {
    uint32_t size;
    uint32_t flags;
    uint64_t cache_bytes; /* for pages; 32 MiB */
    /* Fixed by phfs_volume_create(), and ignored by phfs_volume_open(). */
    uint64_t size_limit;  /* the image never grows past this; no limit */
    uint32_t page_size;   /* a power of two, 4096 to 65536; 16384 */
    uint32_t compression; /* a zstd level up to 22; none */
    /*
     * Says why something failed, in one line for a person, which lasts until it returns. Any thread
     * may call it until the volume is closed. It must not call the library.
     */
    void (*report)(void *context, const char *line);
    void *report_context;
};

/*
 * Both set `out`, to NULL on failure. Besides the errors of open(2), they give -EBUSY if the image
 * is in use.
 *
 * `image` names a file or a block device; or, as the phfs command takes them, an image in Ceph
 * (rbd:pool/image) or one that can only be read (http://, https://, s3://). So put "./" before a
 * relative file name that you did not choose.
 *
 * Creating gives -EEXIST for a file that is not empty. The root gets mode 0755 and, like all that
 * is made later, the effective user and group. The new volume is durable on return; a failure may
 * leave an empty file.
 *
 * Opening recovers an image that was not closed. It gives -EMEDIUMTYPE for what is no volume,
 * -EPROTONOSUPPORT for a newer format, and -EUCLEAN for an image that needs `phfs fsck`.
 */
int phfs_volume_create(const char *image, const struct phfs_volume_options *options,
                       struct phfs_volume **out);
int phfs_volume_open(const char *image, const struct phfs_volume_options *options,
                     struct phfs_volume **out);
/* Syncs, and frees the volume even on failure. Takes NULL. */
int phfs_volume_close(struct phfs_volume *volume);
/* Makes every change so far durable. */
int phfs_volume_sync(struct phfs_volume *volume);

#define PHFS_VOLUME_IDENTITY_BYTES 32

/*
 * Tells whether two read-only volumes show the same files, and reads nothing. Copies of an image
 * have one identity, on any machine. Another image has another, and so has this one once it has
 * been opened for writing. -EINVAL for a writable volume.
 */
int phfs_volume_identity(struct phfs_volume *volume, uint8_t out[PHFS_VOLUME_IDENTITY_BYTES]);

/*
 * Lets this thread's long calls be cancelled, until it calls this again; NULL ends that. A call
 * that has worked or waited for 0.2 s asks `has_given_up`, in this thread, about ten times a
 * second. After a non-zero answer it gives -EINTR, and so may later ones until this is called
 * again. The callback must not call the library. Only loads and calls that change nothing ask.
 */
void phfs_volume_cancel_when(int (*has_given_up)(void *context), void *context);

/* ---- Reading ---- */

struct phfs_volume_time {
    int64_t seconds; /* since 1970 */
    uint32_t nanoseconds;
    uint32_t reserved;
};

struct phfs_volume_attr {
    uint32_t size;   /* of this struct */
    uint32_t mode;   /* type and permissions, as in st_mode */
    uint64_t ino;    /* never reused within an image */
    uint64_t length; /* of the file, in bytes */
    uint64_t blocks; /* of 512 bytes that are not holes, before compression */
    uint64_t links;
    uint32_t uid;
    uint32_t gid;
    uint32_t device_major;
    uint32_t device_minor;
    struct phfs_volume_time atime;
    struct phfs_volume_time mtime;
    struct phfs_volume_time ctime;
};

/* Set `out->size` first. */
int phfs_volume_stat(struct phfs_volume *volume, const char *path, uint32_t flags,
                     struct phfs_volume_attr *out);

/*
 * Sets `done`, which falls short only at the end of the file, and is 0 on failure. -EISDIR, or
 * -EINVAL for anything else that is no regular file.
 */
int phfs_volume_read(struct phfs_volume *volume, const char *path, uint64_t offset, void *buffer,
                     size_t length, size_t *done);

/*
 * Returns 0 to go on. `name` and `attr`, which describes a symlink itself, last until it returns;
 * `attr->size` is the library's. It may call the volume, also to change it, but must not throw or
 * longjmp() out.
 */
typedef int (*phfs_volume_visitor)(void *context, const char *name,
                                   const struct phfs_volume_attr *attr);

/*
 * Visits a directory's entries but "." and "..", in no useful order and in bounded memory. One that
 * exists throughout is visited exactly once; one that is made or removed meanwhile may be or not.
 * Returns the visitor's first non-zero result, so a positive one tells a stop from a failure.
 * If damage has cost the directory some names, it visits all the others and then gives -EIO.
 */
int phfs_volume_list(struct phfs_volume *volume, const char *path, phfs_volume_visitor visit,
                     void *context);

/* With its NUL, a target has at most 4,096 bytes. -ERANGE, or -EINVAL for what is no symlink. */
int phfs_volume_readlink(struct phfs_volume *volume, const char *path, char *target,
                         size_t capacity);

/*
 * As getxattr(2) and listxattr(2): a `capacity` of 0 asks for `length` alone, and too small a one
 * gives -ERANGE. Each name in a list ends with a NUL. `flags` may be NO_FOLLOW.
 */
int phfs_volume_get_xattr(struct phfs_volume *volume, const char *path, uint32_t flags,
                          const char *name, void *value, size_t capacity, size_t *length);
int phfs_volume_list_xattrs(struct phfs_volume *volume, const char *path, uint32_t flags,
                            char *names, size_t capacity, size_t *length);

/* ---- Reading a file in pieces ---- */

/* A regular file, which stays the same one if it is renamed, replaced or removed. */
struct phfs_volume_file;

/* Sets `out`, to NULL on failure. It refuses other types as phfs_volume_read() does. */
int phfs_volume_file_open(struct phfs_volume *volume, const char *path,
                          struct phfs_volume_file **out);
/* As phfs_volume_stat() and phfs_volume_read(), but they walk no path. */
int phfs_volume_file_stat(struct phfs_volume_file *file, struct phfs_volume_attr *out);
int phfs_volume_file_read(struct phfs_volume_file *file, uint64_t offset, void *buffer,
                          size_t length, size_t *done);
/* Takes NULL. Close each file before its volume. */
void phfs_volume_file_close(struct phfs_volume_file *file);

/* ---- Changing ---- */

/*
 * Writes all of the bytes or fails; a failure may leave the file made, emptied or partly written.
 * A gap before `offset` is a hole. `mode` is the permission bits of a new file, at most 07777. It
 * makes no file through a dangling symlink (-ENOENT), and refuses other types as reading does.
 */
int phfs_volume_write(struct phfs_volume *volume, const char *path, uint32_t flags, uint32_t mode,
                      uint64_t offset, const void *bytes, size_t length);
/*
 * Gives `path` a new file with these bytes. Readers, a failure and a crash all leave the whole old
 * file or the whole new one. As in a rename, a symlink is itself replaced, other hard links keep
 * the old file, and a directory gives -EISDIR. The new file takes the owner, permission bits, ACL
 * and other xattrs of an old regular one, but not its capabilities; else it gets `mode`. `flags`
 * may be PARENTS; a failure leaves those directories. The file is written as ".phfs-partial-N"
 * beside `path`, where a crash may leave it.
 */
int phfs_volume_replace(struct phfs_volume *volume, const char *path, uint32_t flags, uint32_t mode,
                        const void *bytes, size_t length);
/* Makes `path` a symlink to `target`. */
int phfs_volume_symlink(struct phfs_volume *volume, const char *target, const char *path);
/* The parent must exist. */
int phfs_volume_mkdir(struct phfs_volume *volume, const char *path, uint32_t mode);
/*
 * As remove(3) and rename(2). Both act on a symlink itself, and give -EBUSY for the root and for a
 * path that ends in "." or "..".
 */
int phfs_volume_remove(struct phfs_volume *volume, const char *path);
int phfs_volume_rename(struct phfs_volume *volume, const char *from, const char *to,
                       uint32_t flags);

#define PHFS_VOLUME_SET_MODE 0x01U /* the permission bits; -EOPNOTSUPP for a symlink */
#define PHFS_VOLUME_SET_UID 0x02U
#define PHFS_VOLUME_SET_GID 0x04U
#define PHFS_VOLUME_SET_LENGTH 0x08U /* as truncate(2) */
#define PHFS_VOLUME_SET_ATIME 0x10U
#define PHFS_VOLUME_SET_MTIME 0x20U

/* Sets the fields that `which` names, at once. In these three, `flags` may be NO_FOLLOW. */
int phfs_volume_set_attr(struct phfs_volume *volume, const char *path, uint32_t flags,
                         uint32_t which, const struct phfs_volume_attr *values);
/* Makes or replaces the xattr. With EXCLUSIVE it gives -EEXIST instead of replacing it. */
int phfs_volume_set_xattr(struct phfs_volume *volume, const char *path, uint32_t flags,
                          const char *name, const void *value, size_t length);
int phfs_volume_remove_xattr(struct phfs_volume *volume, const char *path, uint32_t flags,
                             const char *name);

/* ---- Loading: the fast way to make a full image, as `phfs mkfs --from` does ---- */

/* For one thread at a time. */
struct phfs_volume_load;

struct phfs_volume_load_options {
    uint32_t size;
    uint32_t flags;        /* none yet */
    uint64_t memory_bytes; /* for sorting, at least 1 MiB; 192 MiB */
    const char *directory; /* for what does not fit there, in nameless files; the image's */
};

/*
 * Takes `image` and `options` as phfs_volume_create() does, and sets `out`, to NULL on failure.
 *
 * An image file is built beside its name, and takes that name only when it is whole and durable. So
 * a load that fails or is killed leaves what was there. Readers of an old image go on reading it; a
 * writer gives -EBUSY. A block device or an image in Ceph is overwritten in place from the start,
 * and opens only if the load finishes.
 */
int phfs_volume_load_begin(const char *image, const struct phfs_volume_options *options,
                           const struct phfs_volume_load_options *load_options,
                           struct phfs_volume_load **out);
/*
 * Adds an entry. They may come in any order, missing parents are made, and of entries with one path
 * the last wins. `attr` gives the type, permissions, owner, device, atime and mtime. NULL means a
 * regular file with mode 0644, of the effective user, from the time when the load began. `bytes`
 * are a regular file's contents or a symlink's target.
 *
 * -EINVAL, -E2BIG, -EISDIR and -ENAMETOOLONG refuse this entry alone, as for ".." in its path.
 * After any other failure, the load cannot finish.
 */
int phfs_volume_load_add(struct phfs_volume_load *load, const char *path,
                         const struct phfs_volume_attr *attr, const void *bytes, size_t length);
/*
 * Both free the load, and aborting takes NULL. If entries contradict each other, as the files "a"
 * and "a/b" do, finishing reports the first such path and gives -EINVAL.
 */
int phfs_volume_load_finish(struct phfs_volume_load *load);
void phfs_volume_load_abort(struct phfs_volume_load *load);

#ifdef __cplusplus
}
#endif

#endif
