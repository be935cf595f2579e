/*
 * Reads the records that an inode owns: a directory's names, a file's segments and xattrs.
 *
 * The store cannot tell which keys a damaged page held, so it doubts every key that belongs on that
 * page, and every scan that crosses its group. An inode counts its records, though. If they can all
 * be found, none was on that page, and the damage costs the inode nothing.
 */
#ifndef FS_VOLUME_STATE_OWNED_H
#define FS_VOLUME_STATE_OWNED_H

#include <pthread.h>

#include "fs/volume/records/keys.h"
#include "fs/volume/state/ino_table.h"

enum {
    OWNED_PROOFS = 16
};

/* All of an inode's records of one kind were found. */
struct owned_proof {
    uint64_t ino;
    enum key_kind kind;
    uint64_t damage_met; /* the proof holds while store_damage_met() gives this */
};

/* What counting has shown, so that it need not be repeated for each request. */
struct owned_counts {
    pthread_mutex_t lock;
    struct owned_proof proofs[OWNED_PROOFS]; /* by inode number */
    struct ino_table lacking;                /* directories that lack names */
};

void owned_counts_init(struct owned_counts *counts);
void owned_counts_destroy(struct owned_counts *counts);

/* As store_get(), of a key that belongs to a referenced inode. `record` has STORE_RECORD_MAX bytes.
 */
int owned_get(struct volume *volume, uint64_t ino, enum key_kind kind, const struct key *key,
              uint8_t *record, size_t *length);
/*
 * As store_scan_readable(), within the keys of a referenced inode. `incomplete` is set only if the
 * inode has lost records, or if that cannot be ruled out.
 */
int owned_scan(struct volume *volume, uint64_t ino, enum key_kind kind, const struct key *from,
               const struct key *to, store_visitor visit, void *context, bool *incomplete);

/* A listing takes many scans, and tells of the names that any of them missed at its end. */
int owned_note_missed_names(struct volume *volume, uint64_t directory);
/* -EIO if names have been missed, else 0. */
int owned_end_listing(struct volume *volume, uint64_t directory);

#endif
