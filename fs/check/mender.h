/*
 * What the repairs share. They work from the problems of one check, on a writable store.
 *
 * M1. Each batch keeps the counts that it touches right, so a rerun reports no loss of our making.
 * M2. A damaged file leaves its path before any evidence of the damage goes.
 * M3. No blob is freed, since its space may be another's. store_repair() frees what nothing names.
 * M4. A repair reads its record afresh, and does nothing if an earlier one has taken it away.
 */
#ifndef FS_CHECK_MENDER_H
#define FS_CHECK_MENDER_H

#include <errno.h>
#include <sys/stat.h>

#include "fs/check/checker.h"
#include "fs/check/repair.h"

struct mender {
    const struct repair_options *options;
    struct checker *checker;
    struct store *store;
    struct store_batch *batch;
    struct writer staged; /* the batch's keys and values as strings, so that it can be read */
    int error;            /* the first failure; nothing is applied after it */
    struct volume_time now;
    uint64_t lost_found; /* 0 until it is needed */
    uint64_t last_salvaged;
    bool unshared;
};

/* A private copy of an inode or link. Its slices point into it, so it cannot be copied. */
struct inode_record {
    struct key key;
    struct inode inode;
    uint8_t bytes[STORE_RECORD_MAX];
};

/* ---- problems.c: the table ---- */

/*
 * Repairs go in rounds, one for each stage, because what a check says about a stage can be trusted
 * only once the earlier stages are sound.
 */
enum stage {
    STAGE_STORE,   /* store_repair() sees to these */
    STAGE_RECORDS, /* each record decodes, can be found, and has a number of its own */
    STAGE_TREE,
    STAGE_SPACE,
};

struct problem_row {
    struct check_description description;
    enum stage stage;
    void (*mend)(struct mender *mender, const struct noted_problem *noted);
};

const struct problem_row *problem_row(enum check_problem problem);

/* ---- mender.c: batches and records ---- */

/* Opens the store, mends the checker's problems of one stage, and closes it. */
int mend_stage(struct device *device, const struct repair_options *options, struct checker *checker,
               enum stage stage);
/* Keeps the first failure, and returns whether there is none. */
bool mender_ok(struct mender *mender, int result);
void mender_put(struct mender *mender, struct slice key, struct slice value);
void mender_delete(struct mender *mender, struct slice key);
void mender_commit(struct mender *mender);
void mender_count(struct mender *mender, enum volume_register index, int64_t change);
uint64_t mender_new_number(struct mender *mender);
/* Visits the segments or xattrs of an inode. */
void mender_scan(struct mender *mender, enum key_kind kind, uint64_t ino, store_visitor visit,
                 void *context);
/* Deletes them, in batches of their own. */
void mender_drop(struct mender *mender, enum key_kind kind, uint64_t ino);

struct key key_of_entry(const struct check_name *name);
/* The name with the hash under which it should be stored. */
struct check_name mender_name(const struct mender *mender, uint64_t directory, struct slice text);
bool mender_exists(struct mender *mender, struct key key);
/* These three return false unless there is a record, and it decodes. */
bool record_load(struct mender *mender, struct key key, struct inode_record *out);
/* The inode under the problem's name, or without one, under its number. */
bool record_load_owner(struct mender *mender, const struct noted_problem *noted,
                       struct inode_record *out);
bool record_load_directory(struct mender *mender, uint64_t ino, struct inode_record *out);
void record_save(struct mender *mender, const struct inode_record *record);
/*
 * These two update the directory's counts. entry_add() also sets the record's key, and saves the
 * record.
 */
void entry_add(struct mender *mender, const struct check_name *name, struct inode_record *record);
void entry_remove(struct mender *mender, const struct check_name *name, uint32_t mode);

/* ---- lost_found.c ---- */

/* An inode that is made up for one that is lost. It is counted, but not saved. */
struct inode mender_new_inode(struct mender *mender, uint64_t ino, uint32_t mode);
/* Makes lost+found if need be. It commits, so it comes before anything else in a repair. */
bool lost_found_prepare(struct mender *mender);
/* Moves a record there from the name `from`, or from nowhere if that is NULL, and commits. */
void lost_found_take(struct mender *mender, struct inode_record *record,
                     const struct check_name *from, bool damaged);
/* Whether the name is in lost+found, and marks the file as damaged. */
bool lost_found_marks(const struct mender *mender, const struct check_name *name, uint64_t ino);
/*
 * Makes what is left of a damaged file safe: it must not be run as a program, or followed as a
 * symlink.
 */
void inode_disarm(struct inode *inode);

/* ---- mend_blobs.c ---- */

/* Leaves the map with what can be read of its first `limit` bytes. */
void map_salvage(struct mender *mender, struct map *map, uint32_t limit);
/* Gives a map of the plain bytes that follow a packed file's frame. */
void tail_salvage(struct mender *mender, const struct inode *inode, struct map *out);
void mend_shared_space(struct mender *mender, const struct noted_problem *noted);

/* ---- dictionaries.c ---- */

/* Writes one copy anew, and commits. */
void mender_rewrite_shelf(struct mender *mender, uint32_t copy);
void mend_dictionary_copy(struct mender *mender, const struct noted_problem *noted);
void mend_lost_dictionaries(struct mender *mender, const struct noted_problem *noted);

/* ---- mend_records.c ---- */

void mend_malformed_record(struct mender *mender, const struct noted_problem *noted);
void mend_name_hash(struct mender *mender, const struct noted_problem *noted);
void mend_bad_orphan(struct mender *mender, const struct noted_problem *noted);
void mend_damaged_orphan(struct mender *mender, const struct noted_problem *noted);
void mend_shared_number(struct mender *mender, const struct noted_problem *noted);
void mend_stray_record(struct mender *mender, const struct noted_problem *noted);

/* ---- mend_tree.c ---- */

void mend_no_root(struct mender *mender, const struct noted_problem *noted);
void mend_totals(struct mender *mender, const struct noted_problem *noted);
void mend_entry_counts(struct mender *mender, const struct noted_problem *noted);
void mend_lost_directory(struct mender *mender, const struct noted_problem *noted);
void mend_cycle(struct mender *mender, const struct noted_problem *noted);
void mend_dangling_link(struct mender *mender, const struct noted_problem *noted);
void mend_link_count(struct mender *mender, const struct noted_problem *noted);

/* ---- mend_contents.c ---- */

/* Sets the inode's count to the KEY_XATTR records that exist. */
void inode_count_xattrs(struct mender *mender, struct inode *inode);
void mend_lost_inode(struct mender *mender, const struct noted_problem *noted);
void mend_bad_xattr(struct mender *mender, const struct noted_problem *noted);
void mend_xattr_count(struct mender *mender, const struct noted_problem *noted);
void mend_damaged_link(struct mender *mender, const struct noted_problem *noted);
void mend_damaged_file(struct mender *mender, const struct noted_problem *noted);

#endif
