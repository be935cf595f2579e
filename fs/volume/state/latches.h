/*
 * Changes of different inodes run side by side. Each first latches the inodes that it will change,
 * and only the holder of its latch may change an inode's records or free its blobs. A directory's
 * latch covers which names it has, and to which inodes they lead.
 *
 * A holder that has to wait holds nothing meanwhile, so no order of latches can deadlock.
 */
#ifndef FS_VOLUME_STATE_LATCHES_H
#define FS_VOLUME_STATE_LATCHES_H

#include <stdint.h>

#include "engine/base/mutex.h"

enum {
    LATCH_TREE = 0,  /* no inode: the right to give a directory another parent */
    LATCHES_MAX = 5, /* a rename's two directories, its two files and the tree */
};

struct latch_set {
    uint32_t count;
    uint64_t inos[LATCHES_MAX];
};

/* Starts zeroed, and must hold nothing when it goes. Only its own thread changes `held`. */
struct latch_holder {
    struct latch_holder *next;
    struct latch_set held;
};

struct latches {
    struct mutex lock;
    pthread_cond_t given_up;
    struct latch_holder *holders GUARDED_BY(&lock); /* those that hold something */
};

void latch_set_add(struct latch_set *set, uint64_t ino);
bool latch_set_covers(const struct latch_set *set, const struct latch_set *part);

void latches_init(struct latches *latches);
void latches_destroy(struct latches *latches);
/*
 * Both exchange what the holder holds for `wanted`, which may be empty. If another holds any of
 * that, the first waits, and the second returns false and leaves the holder with nothing.
 */
void latches_take(struct latches *latches, struct latch_holder *holder,
                  const struct latch_set *wanted);
bool latches_try(struct latches *latches, struct latch_holder *holder,
                 const struct latch_set *wanted);

#endif
