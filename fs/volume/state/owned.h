/*
 * Reads the records that an inode owns: a directory's names, a file's segments and xattrs.
 *
 * The store cannot tell which keys were on a damaged page. So it fails the get of every key that
 * belongs on that page, and every scan that crosses the page's group. An inode counts its records,
 * though. If that many can be found, none was on the damaged page, and the inode has lost nothing.
 */
#ifndef FS_VOLUME_STATE_OWNED_H
#define FS_VOLUME_STATE_OWNED_H

#include "engine/base/mutex.h"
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
    struct mutex lock;
    struct owned_proof proofs[OWNED_PROOFS] GUARDED_BY(&lock); /* by inode number */
    struct ino_table lacking GUARDED_BY(&lock);                /* directories that lack names */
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

/*
 * A listing takes many scans. If one of them misses names, that is noted here, and reported when
 * the listing ends.
 */
int owned_note_missed_names(struct volume *volume, uint64_t directory);
/* -EIO if names have been missed, else 0. */
int owned_end_listing(struct volume *volume, uint64_t directory);

#endif
