/*
 * What the request handlers share. A node id is the inode number, and the kernel's count of
 * lookups is the volume's count of holds, so the adapter keeps no table of its own.
 */
#ifndef FS_FUSE_ADAPTER_H
#define FS_FUSE_ADAPTER_H

#include <semaphore.h>

#include "fs/fuse/handover.h"
#include "fs/fuse/handshake.h"
#include "fs/fuse/server.h"

/* What a thread that waits for a writeback is serving. */
enum adapter_collector {
    ADAPTER_COLLECTOR_READS,
    ADAPTER_COLLECTOR_CHANGES,
    ADAPTER_COLLECTOR_KINDS,
};

struct server {
    struct handshake handshake;
    struct volume *volume;
    struct server_options options;
    struct fuse_session *session;
    uint32_t kernel_capabilities; /* set before the first request */
    _Atomic uint32_t forgotten;
    struct handover handover;
    _Atomic int64_t holds_earned;              /* see listing.c */
    dev_t device;                              /* of the mount */
    sem_t collectors[ADAPTER_COLLECTOR_KINDS]; /* how many more may wait in adapter_collect() */
    _Atomic int store_error;                   /* of the last writeback that was refused */
    _Atomic bool ending;                       /* a signal has asked for the end */
    bool unmounted;                            /* the options' `unmount` has been called */
};

enum {
    ADAPTER_BLOCK_SIZE = 4096,
    ADAPTER_THREADS_MAX = 48, /* for reads, and as many for changes; each in flight occupies one */
    /* Every change passes through the kernel, so what it has cached never goes stale. */
    ADAPTER_CACHE_SECONDS = 365 * 24 * 3600,
};

/* Those that <linux/fuse.h> lacks, at least in older kernels. */
enum adapter_opcode {
    ADAPTER_OPCODE_NONE = 0, /* libfuse answers it with ENOSYS */
    ADAPTER_OPCODE_TMPFILE = 51,
    ADAPTER_OPCODE_STATX = 52,
};

/* Flags that the adapter keeps on an inode, through volume_mark(). */
enum adapter_mark {
    ADAPTER_CACHED = 1 << 0,       /* the kernel may have pages of the file */
    ADAPTER_MODE_CHANGED = 1 << 1, /* by a request whose reply does not carry the mode */
    ADAPTER_ADMITTED = 1 << 6,     /* the kernel may have opened it; see handover.c */
    ADAPTER_LISTED_BARE = 1 << 7,  /* a listing has given some of its names without their inodes */
};

/* Replying frees the request. A handler that needs the server or volume later gets it first. */
static inline struct server *server_of(fuse_req_t request)
{
    return fuse_req_userdata(request);
}

static inline struct volume *volume_of(fuse_req_t request)
{
    return server_of(request)->volume;
}

static inline struct volume_caller caller_of(fuse_req_t request)
{
    const struct fuse_ctx *context = fuse_req_ctx(request);
    return (struct volume_caller){
        .uid = context->uid, .gid = context->gid, .umask = context->umask};
}

static inline void reply_status(fuse_req_t request, int error)
{
    fuse_reply_err(request, -error);
}

struct stat adapter_stat(const struct server *server, const struct volume_attr *attr);
/* An archiver's attributes may have expired already; see handover.c. */
struct fuse_entry_param adapter_entry(struct server *server, const struct volume_attr *attr,
                                      bool for_archiver);
/* Call it when a name in this directory has been looked up and found. */
void adapter_note_found(struct server *server, uint64_t directory);
/* The kernel never forgets an entry that it did not receive, so then this drops the hold. */
void reply_held(fuse_req_t request, const struct volume_attr *attr);

/* What a request is about to change. */
enum adapter_edit {
    ADAPTER_EDIT_WRITE,
    ADAPTER_EDIT_FALLOCATE,
    ADAPTER_EDIT_ACL,
};

/* Takes from a file the setuid and setgid bits, and the capabilities, that such an edit costs it.
 */
int adapter_drop_privileges(fuse_req_t request, uint64_t ino, enum adapter_edit edit);
/* The same before a SETATTR, except that it adds the loss of the bits to `which` and `mode`. */
int adapter_add_privilege_loss(fuse_req_t request, uint64_t ino, uint32_t *which, uint32_t *mode);
/* The kernel removes them ahead of a chown(), and must not if that is to be refused. */
int adapter_may_remove_capabilities(fuse_req_t request, uint64_t ino);
/* Whether the kernel has set KILL_SUIDGID in the request that this thread serves. */
bool adapter_is_told_to_kill(void);
/* Takes the names that only root may see out of a list of xattrs, and returns its new length. */
size_t adapter_hide_trusted(fuse_req_t request, char *names, size_t length);

/* After a refused write, drops that range from the kernel's cache. Call it before the reply. */
void adapter_drop_refused(fuse_req_t request, uint64_t ino, uint64_t offset, uint64_t length);

/*
 * Call it before a reply lets the kernel cache a page of this file. `maybe_sparse` is false if the
 * file has no hole, or the kernel will ask for its attributes anyway. Fails once the server is
 * ending.
 */
int adapter_note_cached(struct server *server, uint64_t ino, bool maybe_sparse);
/*
 * A "store" below is a write through a shared mapping, which the server does not see until the
 * kernel writes the page back. To "collect" stores is to make the kernel write them back.
 *
 * Tells whether the file's holes may have such stores. If so, the kernel must not cache the file's
 * attributes.
 */
bool adapter_may_hide_stores(const struct server *server, const struct volume_attr *attr);
void adapter_init_collectors(struct server *server);
void adapter_destroy_collectors(struct server *server);
/*
 * Collects the stores to a range, and returns false if it could not, or the image may have no room
 * for them. Do not call it during a truncation, when the kernel delays all writes.
 */
bool adapter_collect(struct server *server, enum adapter_collector kind, uint64_t ino,
                     uint64_t offset, uint64_t length);
/* Call it when a writeback is refused. The first such loss is logged. */
void adapter_note_refused_stores(struct server *server, int error);
/* As their volume_ counterparts, but stores to holes count as data. */
int adapter_getattr(struct server *server, uint64_t ino, struct volume_attr *out);
int adapter_seek(struct server *server, uint64_t ino, uint64_t offset, bool data, uint64_t *found);
/*
 * Collects all stores, and leaves no cached page that could take a new one. Other threads must be
 * serving requests meanwhile.
 */
int adapter_collect_all(struct server *server);

/* False once the kernel has let go: the last mount is gone, or the connection was cut. */
bool adapter_is_connected(const struct server *server);

/*
 * Serves requests until the mount goes, or SIGTERM, SIGINT or SIGHUP comes. After a signal it calls
 * `wind_down` while the requests are still served.
 */
int adapter_loop(struct server *server, int (*wind_down)(struct server *server));

/* Call it on each request before libfuse sees it. */
struct fuse_in_header;
void adapter_disguise_tmpfile(struct fuse_in_header *header);

/* Each of these installs the handlers of one source file, such as names.c. */
void adapter_add_nameless(struct fuse_lowlevel_ops *ops);
void adapter_add_names(struct fuse_lowlevel_ops *ops);
void adapter_add_reading(struct fuse_lowlevel_ops *ops);
void adapter_add_listing(struct fuse_lowlevel_ops *ops);
void adapter_add_attributes(struct fuse_lowlevel_ops *ops);
void adapter_add_xattrs(struct fuse_lowlevel_ops *ops);
void adapter_add_contents(struct fuse_lowlevel_ops *ops);
void adapter_add_status(struct fuse_lowlevel_ops *ops);

#endif
