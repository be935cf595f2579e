/*
 * The table of referenced inodes, which says where each one's record is. Its lock is never held
 * across I/O.
 *
 * The store and this table cannot change in one step. So a change moves a record to another key in
 * three, which only one change may be in at a time: referenced_stage_moves(), store_apply(),
 * referenced_end_moves(). It keeps a reference to the inode throughout. Each completed move starts
 * a new epoch. The invariants are:
 *
 * 1. If a reader does not find a record where the table says, then either the record is at its
 *    staged place, or the epoch has changed and the reader starts again. Anything else is damage.
 * 2. A record that was read in some epoch is still under its key, unless its inode is in the table
 *    or referenced_add() gives -EAGAIN.
 * 3. A directory in the table has a reference to its parent, so all of its ancestors are known.
 */
#ifndef FS_VOLUME_STATE_REFERENCED_H
#define FS_VOLUME_STATE_REFERENCED_H

#include <stdatomic.h>

#include "engine/base/mutex.h"
#include "fs/volume/records/keys.h"
#include "fs/volume/state/ino_table.h"

enum {
    REFERENCED_MOVES_MAX = 2, /* a rename's source and target */
    REFERENCED_STRIPES = 256,
};

struct referenced_move {
    uint64_t ino;
    struct inode_place *place;
};

/* The moves of one batch. Starts zeroed. */
struct referenced_moves {
    uint32_t count;
    struct referenced_move items[REFERENCED_MOVES_MAX];
};

struct referenced_inodes {
    struct mutex lock;
    struct ino_table table GUARDED_BY(&lock);
    _Atomic uint64_t epoch; /* counts completed moves */
    /* Keys are hashed into stripes. Each has the last epoch in which a record left one of its keys.
     */
    uint64_t moved_at[REFERENCED_STRIPES] GUARDED_BY(&lock);
    struct referenced_moves staged GUARDED_BY(&lock);
};

/* References the root for good. Call referenced_destroy() even if this fails. */
int referenced_init(struct referenced_inodes *inodes);
void referenced_destroy(struct referenced_inodes *inodes);
uint64_t referenced_count(struct referenced_inodes *inodes);

static inline uint64_t referenced_epoch(struct referenced_inodes *inodes)
{
    return atomic_load(&inodes->epoch);
}

/*
 * Adds a reference to the inode whose record was read from `key` in `epoch`. -EAGAIN if the record
 * may have moved since.
 */
int referenced_add(struct referenced_inodes *inodes, const struct volume_attr *attr,
                   struct slice key, uint64_t epoch);
/* Adds a reference to an inode that already has one. */
void referenced_retain(struct referenced_inodes *inodes, uint64_t ino);
/* Returns true if that was the last reference to a KEY_ORPHAN record, which must now be removed. */
bool referenced_drop(struct referenced_inodes *inodes, uint64_t ino, uint64_t references);

/* As volume_mark() and its two relatives. */
bool referenced_mark(struct referenced_inodes *inodes, uint64_t ino, uint8_t mark);
bool referenced_is_marked(struct referenced_inodes *inodes, uint64_t ino, uint8_t mark);
int referenced_list_marked(struct referenced_inodes *inodes, uint8_t mark, uint64_t **inos,
                           size_t *count);

/*
 * Finds a directory's parent. The root and a removed directory are their own parents. Fails with
 * -ESTALE or -ENOTDIR.
 */
int referenced_directory(struct referenced_inodes *inodes, uint64_t ino, uint64_t *parent);
/* Whether `directory` is `ancestor` or lies below it. */
bool referenced_is_within(struct referenced_inodes *inodes, uint64_t directory, uint64_t ancestor);

/*
 * Where an inode's record is. An empty key means an orphan that exists only in memory, and then
 * `record` is the record itself.
 */
struct location {
    struct key key;
    size_t length;
    uint8_t record[STORE_RECORD_MAX];
};

/* -ESTALE if the inode is not referenced. */
int referenced_locate(struct referenced_inodes *inodes, uint64_t ino, struct location *out);
/* Where a staged move leads. -ENOENT if none is staged, or a move has completed since `epoch`. */
int referenced_locate_staged(struct referenced_inodes *inodes, uint64_t ino, uint64_t epoch,
                             struct location *out);

/* Notes that a record is to move to `key`. An empty key moves `record` into memory. */
int referenced_moves_add(struct referenced_moves *moves, uint64_t ino, struct slice key,
                         struct slice record);
void referenced_moves_clear(struct referenced_moves *moves);
/* Announces the moves to readers. */
void referenced_stage_moves(struct referenced_inodes *inodes, const struct referenced_moves *moves);
/* Completes them if their batch was applied, and otherwise cancels them. The caller clears them. */
void referenced_end_moves(struct referenced_inodes *inodes, struct referenced_moves *moves,
                          bool applied);

#endif
