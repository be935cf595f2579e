/*
 * A change is one operation on the volume. It gathers its edits in a batch, which the store applies
 * atomically. Changes take turns: each has the volume's `writer` lock from its beginning to its
 * end.
 */
#ifndef FS_VOLUME_STATE_CHANGE_H
#define FS_VOLUME_STATE_CHANGE_H

#include "fs/volume/state/file.h"

struct change {
    struct volume *volume;
    struct volume_time now;
    int error; /* the first failure of a function that returns none */
    int64_t register_deltas[REGISTER_COUNT];
    uint32_t reference_count;
    uint64_t references[REFERENCED_MOVES_MAX]; /* dropped at the end */
    /* Inodes that need more work once the batch is applied. 0 means none. */
    uint64_t returned; /* gets a reference for the caller */
    uint64_t trimmed;
    uint64_t fragmented;
    uint64_t trimmed_segments; /* how many `trimmed` is to lose */
};

/* Takes the writer's lock, which change_end() or change_release() gives back. */
void change_begin(struct change *change, struct volume *volume) ACQUIRES(&change->volume->writer);
/* Applies the edits so far if `result` is 0, or else drops them. The change can go on. */
int change_commit(struct change *change, int result) REQUIRES(&change->volume->writer);
/* Like name_load(), but the reference lasts only as long as the change. */
int change_load_name(struct change *change, uint64_t directory, struct slice name,
                     struct name_entry *out) REQUIRES(&change->volume->writer);
/*
 * change_save() writes the file under its present key. change_move() writes it under a new key, and
 * the caller must delete the old one.
 */
void change_save(struct change *change, struct file *file) REQUIRES(&change->volume->writer);
void change_move(struct change *change, struct file *file, struct slice key)
    REQUIRES(&change->volume->writer);
/* Writes a name that leads to a KEY_INODE record. */
void change_put_link(struct change *change, const struct key *key, const struct file *file)
    REQUIRES(&change->volume->writer);

#endif
