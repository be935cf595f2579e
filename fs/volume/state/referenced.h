/*
 * The held inodes, and where each one's record is. The lock is never held across I/O.
 *
 * The store and this table cannot change in one step, so the writer moves a record in three:
 * referenced_stage_move(), store_apply(), referenced_end_moves(). It holds the inode throughout.
 * Hence:
 *
 * 1. A reader that misses at an inode's place finds it at its staged place, or the epoch has
 *    changed and the reader starts again. Anything else is damage.
 * 2. A record that was read in some epoch is still under its key, unless its inode is in the table
 *    or referenced_add() gives -EAGAIN.
 * 3. A directory in the table holds its parent, so all of its ancestors are known.
 */
#ifndef FS_VOLUME_STATE_REFERENCED_H
#define FS_VOLUME_STATE_REFERENCED_H

#include <pthread.h>
#include <stdatomic.h>

#include "fs/volume/records/keys.h"
#include "fs/volume/state/ino_table.h"

enum {
    REFERENCED_MOVES_MAX = 2, /* a rename's source and target */
    REFERENCED_STRIPES = 256,
};

struct referenced_move {
    uint64_t ino;
    struct record_place *place;
};

struct referenced_inodes {
    pthread_mutex_t lock;
    struct ino_table table;
    _Atomic uint64_t epoch;                /* counts settled moves */
    uint64_t moved_at[REFERENCED_STRIPES]; /* the last epoch in which a record left a key of the
                                              stripe */
    uint32_t move_count;
    struct referenced_move moves[REFERENCED_MOVES_MAX];
};

/* Holds the root for good. referenced_destroy() must follow, even a failure. */
int referenced_init(struct referenced_inodes *inodes);
void referenced_destroy(struct referenced_inodes *inodes);
uint64_t referenced_count(struct referenced_inodes *inodes);

static inline uint64_t referenced_epoch(struct referenced_inodes *inodes)
{
    return atomic_load(&inodes->epoch);
}

/* Adds a hold on the inode that was under `key` in `epoch`. -EAGAIN if it may have left since. */
int referenced_add(struct referenced_inodes *inodes, const struct volume_attr *attr,
                   struct slice key, uint64_t epoch);
/* Adds a hold on an inode that has one. */
void referenced_retain(struct referenced_inodes *inodes, uint64_t ino);
/* Returns true if that was the last hold on a KEY_ORPHAN record, which must now be removed. */
bool referenced_drop(struct referenced_inodes *inodes, uint64_t ino, uint64_t references);

/* As volume_mark() and its two relatives. */
bool referenced_mark(struct referenced_inodes *inodes, uint64_t ino, uint8_t mark);
bool referenced_is_marked(struct referenced_inodes *inodes, uint64_t ino, uint8_t mark);
int referenced_list_marked(struct referenced_inodes *inodes, uint8_t mark, uint64_t **inos,
                           size_t *count);

/* 0 and the parent, which for the root or a removed directory is itself; -ESTALE or -ENOTDIR. */
int referenced_directory(struct referenced_inodes *inodes, uint64_t ino, uint64_t *parent);
/* Whether `directory` is `ancestor` or lies below it. */
bool referenced_is_within(struct referenced_inodes *inodes, uint64_t directory, uint64_t ancestor);

/* A key, or if that is empty, the record itself: an orphan that only memory keeps. */
struct location {
    struct key key;
    size_t length;
    uint8_t record[STORE_RECORD_MAX];
};

/* -ESTALE if the inode is not held. */
int referenced_locate(struct referenced_inodes *inodes, uint64_t ino, struct location *out);
/* -ENOENT unless a move is staged, and none has been settled since `epoch`. */
int referenced_locate_staged(struct referenced_inodes *inodes, uint64_t ino, uint64_t epoch,
                             struct location *out);

/* Announces a move to `key`, or if that is empty, of `record` into memory. */
int referenced_stage_move(struct referenced_inodes *inodes, uint64_t ino, struct slice key,
                          struct slice record);
/* Completes the staged moves, or calls them off. */
void referenced_end_moves(struct referenced_inodes *inodes, bool applied);

#endif
