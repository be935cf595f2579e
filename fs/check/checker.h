/*
 * What the passes share. They only note problems; the findings go out at the end, when paths are
 * known. Memory follows directories, linked files and problems, not files.
 */
#ifndef FS_CHECK_CHECKER_H
#define FS_CHECK_CHECKER_H

#include "fs/check/check.h"
#include "fs/volume/ino_table.h"
#include "fs/volume/records.h"

/* A name in a directory, or nothing if `directory` is 0. */
struct check_name {
    uint64_t directory;
    struct slice text;
};

enum reach {
    REACH_UNKNOWN,
    REACH_PENDING, /* on the chain that is being followed */
    REACH_SETTLED, /* leads to the root, or to a problem that has been noted */
};

/* A directory, a linked file, an orphan, or an inode with a trim. */
struct known {
    struct ino_link link;
    uint32_t type;      /* 0 until its inode is seen */
    bool by_number;     /* its inode is a KEY_INODE record */
    bool orphan;        /* ... or a KEY_ORPHAN one */
    bool owns_segments; /* this and the next are set only by the search for strays */
    bool owns_xattrs;
    enum reach reach;
    struct check_name name; /* the first one seen; owns its text */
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
    char detail[96];
};

struct checker {
    const struct check_options *options;
    struct check_summary *summary;
    struct store *store;
    struct volume_layout layout;
    int error; /* the first failure that is no damage; it ends the check */
    struct ino_table known;
    struct noted_problem *problems;
    size_t problem_capacity;
    uint8_t *blob; /* room for the longest */
    uint64_t expected_records;
    uint64_t highest_ino;
    uint64_t trims;
    /* Live segments and xattrs: all that exist, and those that their owners lead to. */
    uint64_t outside_seen;
    uint64_t outside_claimed;
};

/* ---- findings.c ---- */

/* Without a `name`, the path is the one that is known for `ino`, if any. */
void checker_note(struct checker *checker, enum check_problem problem, uint64_t ino,
                  const struct check_name *name, const char *format, ...)
    __attribute__((format(printf, 5, 6)));
void checker_compare(struct checker *checker, enum check_problem problem, uint64_t ino,
                     const struct check_name *name, const char *what, uint64_t recorded,
                     uint64_t counted);
struct known *checker_find(const struct checker *checker, uint64_t ino);
/* Adds the inode if need be. Without memory, sets the checker's error and returns NULL. */
struct known *checker_know(struct checker *checker, uint64_t ino);
void checker_set_name(struct checker *checker, struct known *known, const struct check_name *name);
void checker_deliver(struct checker *checker);
void checker_release(struct checker *checker);

/* ---- contents.c ---- */

/* Reads all that an inode owns. */
void check_contents(struct checker *checker, const struct inode *inode,
                    const struct check_name *name);
bool checker_is_trimmed(const struct checker *checker, const struct key_parts *key);

/* ---- The passes, in order ---- */

void pass_records(struct checker *checker);
void pass_strays(struct checker *checker);
void pass_tree(struct checker *checker);
void pass_totals(struct checker *checker);

#endif
