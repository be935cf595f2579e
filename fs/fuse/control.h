/*
 * How a tool talks to a live mount: ioctls on its root, or on any of its directories.
 *
 * The daemon and the tool may be different builds. So a new request takes a new number, which an
 * older daemon answers with ENOTTY, and a reply only ever gains counters at the end of its list.
 */
#ifndef FS_FUSE_CONTROL_H
#define FS_FUSE_CONTROL_H

#include <sys/ioctl.h>

#include "fs/volume/lifecycle/sizes.h"
#include "fs/volume/volume.h"

enum {
    CONTROL_MAGIC = 0x73666870, /* "phfs" */
    CONTROL_VERSION = 1,        /* changes only when a field changes its meaning */
    CONTROL_COUNTERS_MAX = 112,
};

/* It never leaves the machine, so it is in native byte order; it has no padding in any ABI. */
struct control_reply {
    uint32_t magic;
    uint32_t version;
    int32_t daemon_pid;
    int32_t asker_tid; /* as the daemon sees it, which tells whether both share a pid namespace */
    uint32_t format_version;
    uint32_t page_size;
    uint32_t read_only;
    uint32_t was_clean;
    uint8_t uuid[16];
    char label[64];
    uint32_t compression;
    uint32_t reserved[3];
    uint64_t counters[CONTROL_COUNTERS_MAX]; /* in the order of control_counters(), then zeros */
};
_Static_assert(sizeof(struct control_reply) == 1024, "the size is part of the request's number");

#define CONTROL_GET_STATUS _IOR(0xf5, 1, struct control_reply)
#define CONTROL_GET_SURVEY _IOR(0xf5, 2, struct store_survey)
#define CONTROL_COMPACT _IO(0xf5, 3)               /* answered when it is done */
#define CONTROL_RECOMPRESS _IOW(0xf5, 4, uint32_t) /* likewise; it takes the level */
#define CONTROL_GET_SIZES _IOR(0xf5, 5, struct volume_sizes)

/* Describes one of the 64-bit fields of struct volume_stats. */
struct control_counter {
    const char *name; /* NULL ends the list */
    size_t offset;
    bool live; /* it counts from the opening of the image, so it says little unless mounted */
};

const struct control_counter *control_counters(void);
uint64_t control_counter_value(const struct control_counter *counter,
                               const struct volume_stats *stats);

/* Called by the daemon, to build its reply to CONTROL_GET_STATUS. */
struct control_reply control_encode(const struct volume_stats *stats, int32_t asker_tid);

struct control_status {
    struct volume_stats stats;
    int32_t daemon_pid; /* 0 if the daemon is in another pid namespace */
};

/*
 * Called by a tool, to get a mount's status. It costs no device read. Returns 0, -ENOTTY if the
 * directory is not on phfs, -ENOTCONN if the daemon is dead, -EPROTO if it speaks another version,
 * or the error of open().
 */
int control_ask(const char *directory, struct control_status *out);
/* The rest are for a directory that has answered control_ask(). */
int control_survey(const char *directory, struct store_survey *out);
/* Returns what volume_sizes() does. */
int control_sizes(const char *directory, struct volume_sizes *out);
/* Returns what volume_compact() does, or -EPERM if the caller may not compact. */
int control_compact(const char *directory);
/* The same for volume_recompress(). A daemon that cannot do that gives -ENOTTY. */
int control_recompress(const char *directory, uint32_t level);

#endif
