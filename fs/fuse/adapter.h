/*
 * What the request handlers share. A node id is the inode number, and the kernel's count of
 * lookups is the volume's count of holds, so the adapter keeps no table of its own.
 */
#ifndef FS_FUSE_ADAPTER_H
#define FS_FUSE_ADAPTER_H

#include "fs/fuse/handshake.h"
#include "fs/fuse/server.h"

struct server {
    struct handshake handshake;
    struct volume *volume;
    struct server_options options;
    struct fuse_session *session;
    uint32_t kernel_capabilities; /* set before the first request */
    _Atomic uint32_t forgotten;
};

enum {
    ADAPTER_BLOCK_SIZE = 4096,
    /* Every change passes through the kernel, so what it has cached never goes stale. */
    ADAPTER_CACHE_SECONDS = 365 * 24 * 3600,
};

/* A reply frees its request, so a handler that needs these afterwards takes them first. */
static inline struct server *server_of(fuse_req_t request)
{
    return fuse_req_userdata(request);
}

static inline struct volume *volume_of(fuse_req_t request)
{
    return server_of(request)->volume;
}

static inline void reply_status(fuse_req_t request, int error)
{
    fuse_reply_err(request, -error);
}

struct fuse_entry_param adapter_entry(const struct server *server, const struct volume_attr *attr);

/*
 * A caller outside a file's group clears its setgid bit by changing its contents, owner or ACL.
 * The kernel sees to that only if the group may execute the file, and never for an ACL. The first
 * function tells whether there is such a bit, and if so fills in `status`; the second clears it.
 */
bool adapter_forfeits_setgid(fuse_req_t request, uint64_t ino, struct stat *status);
int adapter_clear_setgid(fuse_req_t request, uint64_t ino);
/* Takes the names that only root may see out of a list of xattrs, and returns its new length. */
size_t adapter_hide_trusted(fuse_req_t request, char *names, size_t length);

/* Takes bytes that were not written out of the kernel's cache. Call it before the reply. */
void adapter_drop_refused(fuse_req_t request, uint64_t ino, uint64_t offset, uint64_t length);

/* Serves requests until the mount goes, or a signal ends the session. */
int adapter_loop(struct fuse_session *session);

/* Each of these fills in the handlers of one file. */
void adapter_add_names(struct fuse_lowlevel_ops *ops);
void adapter_add_listing(struct fuse_lowlevel_ops *ops);
void adapter_add_attributes(struct fuse_lowlevel_ops *ops);
void adapter_add_contents(struct fuse_lowlevel_ops *ops);
void adapter_add_status(struct fuse_lowlevel_ops *ops);

#endif
