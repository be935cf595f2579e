/*
 * A change is one operation on the volume. It gathers its edits in a batch of its own, which the
 * store applies atomically.
 *
 * An ordinary change shares the volume's `writer` lock with the others, and latches the inodes that
 * it changes; see latches.h. So its reads, its compression and its blob writes hold up no change of
 * another inode. Only the commits take turns, and they read nothing. Work on the volume as a whole,
 * such as replacing a dictionary or moving a blob for a compaction, has that lock alone, and needs
 * no latches.
 */
#ifndef FS_VOLUME_STATE_CHANGE_H
#define FS_VOLUME_STATE_CHANGE_H

#include "fs/volume/state/file.h"

struct change {
    struct volume *volume;
    struct store_batch *batch;
    struct encoder *encoder;
    bool alone;
    struct latch_holder holder;
    struct volume_time now; /* when it last took a latch */
    int error;              /* the first failure of a function that returns none */
    int64_t register_deltas[REGISTER_COUNT];
    uint64_t new_ino; /* the highest that it has taken, or 0 */
    struct referenced_moves moves;
    uint32_t reference_count;
    uint64_t references[REFERENCED_MOVES_MAX]; /* dropped at the end */
    /* Inodes that need more work once the batch is applied. 0 means none. */
    uint64_t returned; /* gets a reference for the caller */
    uint64_t trimmed;
    uint64_t fragmented;
    uint64_t trimmed_segments; /* how many `trimmed` is to lose */
};

/*
 * change_end() or change_release() must follow each of these. The first waits until no other change
 * runs. The second latches one inode, and the third nothing yet.
 */
void change_begin_alone(struct change *change, struct volume *volume)
    ACQUIRES(&change->volume->writer);
void change_begin_on(struct change *change, struct volume *volume, uint64_t ino)
    ACQUIRES_SHARED(&change->volume->writer);
void change_begin(struct change *change, struct volume *volume)
    ACQUIRES_SHARED(&change->volume->writer);
/* Gives back what those took. Only change_release() calls it. */
void change_leave(struct change *change) RELEASES(&change->volume->writer);

/*
 * Exchanges the change's latches for these; it must have no uncommitted edits. Returns true if what
 * it has loaded of these inodes since `volume->commits` was `since` is still current.
 */
bool change_latch(struct change *change, const struct latch_set *wanted, uint64_t since);
/* The same for one inode, of which nothing is loaded. The second gives up rather than wait. */
void change_latch_one(struct change *change, uint64_t ino);
bool change_try_latch(struct change *change, uint64_t ino);
/* Gets a record, and latches the inode that it is part of. A malformed key gives -ENOENT. */
int change_load_record(struct change *change, struct slice key, struct location *out);
/* A number that no inode has had. */
uint64_t change_take_ino(struct change *change);

/* Applies the edits so far if `result` is 0, or else drops them. The change can go on. */
int change_commit(struct change *change, int result);
/*
 * change_save() writes the file under its present key. change_move() writes it under a new key, and
 * the caller must delete the old one.
 */
void change_save(struct change *change, struct file *file);
void change_move(struct change *change, struct file *file, struct slice key);
/* Writes a name that leads to a KEY_INODE record. */
void change_put_link(struct change *change, const struct key *key, const struct file *file);

#endif
