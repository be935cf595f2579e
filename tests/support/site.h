/* A small tree whose records a test can edit, and a way to make each problem of the check in it. */
#ifndef TESTS_SUPPORT_SITE_H
#define TESTS_SUPPORT_SITE_H

#include "fs/check/repair.h"
#include "fs/volume/records/records.h"
#include "tests/support/volume_fixture.h"

/* The inodes, in the order of their making. */
enum {
    INO_A = 2, /* /a */
    INO_B,     /* /a/b */
    INO_FILE,  /* /a/b/file: SITE_BYTES of 'D' from SITE_OFFSET on, and user.x, as many of 'X' */
    INO_TWIN,  /* /twin and /a/twin: SITE_BYTES of 'T' */
    SITE_BYTES = 5000,
    SITE_OFFSET = SEGMENT_BYTES - 2000,
};

struct site {
    struct fixture fixture;
    struct store *store; /* NULL once it is sealed */
    struct store_batch *batch;
    struct volume_layout layout;
    struct inode inode;
    uint8_t record[STORE_RECORD_MAX];
};

/* Both leave the store open, with a batch for the damage. */
void site_build(struct site *site);
void site_open(struct site *site);
/* Applies the batch and closes the store. */
void site_seal(struct site *site);
/* Builds a site that has this problem, and maybe others, and seals it. */
void site_build_damaged(struct site *site, enum check_problem problem);

struct key site_entry(const struct site *site, uint64_t directory, const char *name);
void site_erase(struct site *site, struct key key);
/* Removes an inode's record, for site_put() to bring back changed or elsewhere. */
struct inode *site_take(struct site *site, struct key key);
void site_put(struct site *site, struct key key);
/* Flips a bit wherever the image has these bytes. */
void flip_run_of(struct memory_device *memory, const char *run);

/* What one run of fsck said: a line "problem path: detail" or "moved from to" for each event. */
struct transcript {
    struct repair_outcome outcome;
    char text[1 << 14];
    const char *answers; /* 'y' or 'n' for each question */
    uint64_t number_window;
};

/* Asserts that it ran to its end, and that it wrote nothing unless it repaired. */
enum repair_status run_fsck(struct fixture *fixture, enum repair_mode mode, struct transcript *out);

#endif
