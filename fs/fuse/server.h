/*
 * Serves a volume to the kernel through FUSE. Functions return 0 or a negative errno value.
 *
 * A server takes over the signals that end it, so a process has one server at a time.
 */
#ifndef FS_FUSE_SERVER_H
#define FS_FUSE_SERVER_H

#include <sys/types.h>

#include "fs/volume/volume.h"

struct server;

enum server_flag {
    SERVER_READ_ONLY = 1 << 0,
    SERVER_ALLOW_OTHER = 1 << 1,
    SERVER_SUID = 1 << 2,
    SERVER_DEV = 1 << 3,
    SERVER_NOEXEC = 1 << 4,
    SERVER_NOATIME = 1 << 5,
    SERVER_SYNC = 1 << 6,    /* writes, and changes to directories, are durable on return */
    SERVER_DIRSYNC = 1 << 7, /* changes to directories are durable on return */
    SERVER_UID = 1 << 8,     /* every inode appears to have the options' `uid` */
    SERVER_GID = 1 << 9,
    SERVER_NOXATTR = 1 << 10, /* the kernel is shown no extended attributes, and so no ACLs */
};

struct server_options {
    const char *source; /* what the mount table shows as the device */
    uint32_t flags;
    uint32_t uid;
    uint32_t gid;
    bool inherited; /* the mount exists, and the path is /dev/fd/N: its connection */
    struct reporter reporter;
    /*
     * Removes the server's mounts if the server ends while they still exist. libfuse cannot be left
     * to do it, since it would unmount whatever is on the original path by then. The thread that
     * runs the server calls this, once at most.
     */
    void (*unmount)(const struct server *server, const struct reporter *reporter);
};

/*
 * Mounts the volume on an absolute path, and borrows both until server_destroy(). Calls on the
 * mount wait for server_run(). A failure is reported in one line.
 */
int server_mount(struct volume *volume, const char *directory, const struct server_options *options,
                 struct server **out);
/*
 * Serves requests, and returns once the mount is gone and no request is under way. On SIGTERM,
 * SIGINT or SIGHUP it saves what programs have written to shared mappings, unmounts and returns.
 */
int server_run(struct server *server);
/* Unmounts, if nobody else has. `server` may be NULL. */
void server_destroy(struct server *server);

/*
 * The device number of the server's mounts. Returns 0 once the kernel may have reused that number
 * for another filesystem, and for an inherited mount, which is its maker's to remove.
 */
dev_t server_device(const struct server *server);

/* Sends libfuse's own messages to syslog instead of standard error. */
void server_use_syslog(void);

#endif
