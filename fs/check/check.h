/* Checks a whole volume, and the store under it, without changing either. */
#ifndef FS_CHECK_CHECK_H
#define FS_CHECK_CHECK_H

#include "fs/volume/volume.h"

/* In the order in which they are mended. */
enum check_problem {
    CHECK_BAD_SUPERBLOCK,
    CHECK_BAD_CATALOG,
    CHECK_TRUNCATED,
    CHECK_BAD_LOG,
    CHECK_BAD_PAGE,
    CHECK_BAD_RUN,
    CHECK_LOST_CHANGE,
    CHECK_MISPLACED_RECORD,
    CHECK_STORE_COUNT,
    CHECK_LEAKED_SPACE,
    CHECK_BAD_DICTIONARY_COPY,
    CHECK_LOST_DICTIONARIES,
    CHECK_MALFORMED_RECORD,
    CHECK_NO_ROOT,
    CHECK_NAME_HASH,
    CHECK_BAD_ORPHAN,
    CHECK_SHARED_NUMBER,
    CHECK_TOTALS,
    CHECK_LOST_ENTRIES,
    CHECK_ENTRY_COUNT,
    CHECK_SUBDIRECTORY_COUNT,
    CHECK_LOST_DIRECTORY,
    CHECK_CYCLE,
    CHECK_DANGLING_LINK,
    CHECK_LINK_COUNT,
    CHECK_DAMAGED_ORPHAN,
    CHECK_STRAY_RECORD,
    CHECK_LOST_INODE,
    CHECK_BAD_XATTR,
    CHECK_XATTR_COUNT,
    CHECK_DAMAGED_LINK,
    CHECK_BAD_DATA,
    CHECK_MISSING_DATA,
    CHECK_STORED_BYTES,
    CHECK_SHARED_SPACE,
    CHECK_UNFINISHED_REPAIR,
    CHECK_PROBLEMS,
};

/* A row of the table of problems. */
struct check_description {
    const char *name; /* stable, for programs: "bad-page" */
    const char *text; /* for a person: "a page is damaged" */
    bool loses_data;  /* no repair can bring back all that was there */
};

const struct check_description *check_describe(enum check_problem problem);

/* What it points to lasts until the callback returns. */
struct check_finding {
    enum check_problem problem;
    uint64_t ino; /* 0 if no one inode is concerned */
    /*
     * Raw bytes, empty if unknown. It starts with "/", or with "<directory N>" below a directory
     * that the root does not reach.
     */
    struct slice path;
    const char *detail; /* printable ASCII, maybe empty: "entries: 3 recorded, 2 found" */
    struct slice xattr; /* the name of the extended attribute that is concerned, or empty */
    /* The bytes that are concerned, if any: of the file for its data, otherwise of the image. */
    uint64_t offset;
    uint64_t length;
};

struct check_options {
    struct store_options store; /* the check sets `read_only`, `salvage` and the application */
    /* How many inode numbers one pass covers, at 3 bits of memory each. 0 means 2^27. */
    uint64_t number_window;
    void (*found)(void *context, const struct check_finding *finding); /* may be NULL */
    /* Called now and then with the records read so far and about how many exist. May be NULL. */
    void (*progress)(void *context, uint64_t done, uint64_t total);
    void *context;
};

struct check_summary {
    uint64_t problems; /* 0 means clean */
    uint64_t records;
    uint64_t files;
    uint64_t directories;
    uint64_t orphans;    /* unfinished removals, which the next writable open ends; no problem */
    uint64_t data_bytes; /* outside records, all read and verified */
    bool was_clean;      /* the image needed no recovery */
};

/*
 * Opens the image on `device` for reading, checks it and closes it. Damage is a finding and gives
 * 0; a negative errno value, reported in one line, means that the check could not run.
 */
int check_volume(struct device *device, const struct check_options *options,
                 struct check_summary *out);

#endif
