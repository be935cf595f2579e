/*
 * What the check's passes share. A pass only notes problems. They are delivered as findings at the
 * end, when their paths are known. Memory grows with the number of directories, linked files and
 * problems, not with the number of files.
 */
#ifndef FS_CHECK_CHECKER_H
#define FS_CHECK_CHECKER_H

#include "fs/check/check.h"
#include "fs/volume/records/records.h"
#include "fs/volume/records/shelf.h"
#include "fs/volume/state/ino_table.h"

/* A name in a directory, or nothing if `directory` is 0. */
struct check_name {
    uint64_t directory;
    uint64_t hash; /* the one that it is filed under */
    struct slice text;
};

enum reach {
    REACH_UNKNOWN,
    REACH_PENDING,  /* on the chain that is being followed */
    REACH_RESOLVED, /* leads to the root, or to a problem that has been noted */
};

/* A directory, a linked file, an orphan, or an inode with a trim or a problem. */
struct known {
    struct ino_link link;
    uint32_t type;  /* 0 until its inode is seen */
    bool by_number; /* its inode is a KEY_INODE record */
    bool orphan;    /* ... or a KEY_ORPHAN one */
    bool damaged;   /* its contents are not all there */
    bool contested; /* several inodes have the number */
    bool cut;       /* it closes a cycle, so paths start here */
    enum reach reach;
    struct check_name name; /* the first one seen; owns its text */
    struct volume_time ctime;
    struct trim trim;
    struct {
        uint64_t links;
        uint64_t entries;
        uint64_t subdirectories;
    } recorded, counted;
};

struct noted_problem {
    enum check_problem problem;
    uint64_t ino;
    struct check_name name; /* owns its text */
    struct slice key;       /* of the record at fault, if no inode's; owned */
    uint64_t offset;
    uint64_t length;
    char detail[96];
};

enum number_use {
    NUMBER_TAKEN,
    NUMBER_HAS_SEGMENTS,
    NUMBER_HAS_XATTRS,
    NUMBER_USES,
};

/* What is known of the inode numbers from `first` on. */
struct number_window {
    uint64_t first;
    uint64_t count;
    uint64_t next; /* the least number seen beyond these, or 0 */
    uint8_t *bits[NUMBER_USES];
    struct key_parts last_stray;
};

struct checker {
    const struct check_options *options;
    struct check_summary summary;
    struct store *store; /* only while the passes run */
    struct volume_layout layout;
    struct dictionaries *dictionaries;
    struct shelf shelf;
    int error; /* the first failure that is no damage; it ends the check */
    struct ino_table known;
    struct number_window window;
    bool contested;
    struct noted_problem *problems;
    size_t problem_capacity;
    struct noted_problem spare; /* used in place of one that could not be allocated */
    uint8_t *buffer;            /* of SEGMENT_BYTES */
    uint64_t expected_records;
    uint64_t highest_ino;
    uint64_t registers[REGISTER_COUNT]; /* as they should be */
};

/* ---- check.c ---- */

struct store_options check_store_options(const struct check_options *options);
/* Leaves the problems noted and the store closed. Release the checker even if this fails. */
int checker_run(struct checker *checker, struct device *device,
                const struct check_options *options);
/* A store_blob_lister whose context is the checker. */
size_t checker_list_blobs(void *context, struct slice key, struct slice value,
                          struct store_blob out[STORE_RECORD_BLOBS_MAX]);

/* ---- findings.c ---- */

/* Without a `name`, the path is the one that is known for `ino`, if any. Never returns NULL. */
struct noted_problem *checker_note(struct checker *checker, enum check_problem problem,
                                   uint64_t ino, const struct check_name *name, const char *format,
                                   ...) __attribute__((format(printf, 5, 6)));
void checker_set_key(struct checker *checker, struct noted_problem *noted, struct slice key);
/* Notes the problem, and returns true, if the counts differ. */
bool checker_compare(struct checker *checker, enum check_problem problem, uint64_t ino,
                     const struct check_name *name, const char *what, uint64_t recorded,
                     uint64_t counted);
struct known *checker_find(const struct checker *checker, uint64_t ino);
/* Adds the inode if need be. Without memory, sets the checker's error and returns NULL. */
struct known *checker_know(struct checker *checker, uint64_t ino);
void checker_set_name(struct checker *checker, struct known *known, const struct check_name *name);
/* Records that the number of `known` stands for this inode, whose key is of this kind. */
void checker_identify(struct checker *checker, struct known *known, enum key_kind kind,
                      const struct inode *inode, const struct check_name *name);
/* Replaces what `path` holds. The result is empty if there is no name, or no memory. */
struct slice checker_path(const struct checker *checker, const struct check_name *name,
                          struct writer *path);
void checker_deliver(const struct checker *checker, const struct noted_problem *noted);
void checker_release(struct checker *checker);

/* ---- contents.c ---- */

/* Reads all that an inode owns. Returns whether a file or symlink has lost contents. */
bool check_contents(struct checker *checker, const struct inode *inode,
                    const struct check_name *name);
bool checker_is_trimmed(const struct checker *checker, const struct key_parts *key);
/* Whether either of its counts says that the inode has KEY_SEGMENT records. */
bool inode_has_segments(const struct volume_layout *layout, const struct inode *inode);
/*
 * Reads an extent from byte `from` of its segment, for as long as the bytes are all sound (0) or
 * all lost (-EIO). They go to their place in `segment`, and `to` is set to where they end. It may
 * also fail with -ENOMEM.
 */
int extent_read_run(struct store *store, struct dictionaries *dictionaries,
                    const struct file_extent *extent, uint32_t from, uint8_t *segment,
                    uint32_t *to);

/* ---- pass_numbers.c: for its first window, pass_records() shows it each record ---- */

void numbers_start(struct checker *checker, uint64_t first, uint64_t last);
void numbers_see_inode(struct checker *checker, const struct inode *inode);
void numbers_see_outside(struct checker *checker, const struct key_parts *key);

/* ---- The passes, in order ---- */

void pass_dictionaries(struct checker *checker);
void pass_records(struct checker *checker);
void pass_numbers(struct checker *checker);
void pass_tree(struct checker *checker);
void pass_totals(struct checker *checker);

/* ---- lost_found.c ---- */

/* Whether a repair has given the inode this name because it is damaged. */
bool name_tells_of_damage(struct slice name, uint64_t ino);

#endif
