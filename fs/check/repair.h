/* Checks a volume, and mends what the check finds. docs/repair.md says what each repair does. */
#ifndef FS_CHECK_REPAIR_H
#define FS_CHECK_REPAIR_H

#include "fs/check/check.h"

enum repair_mode {
    REPAIR_NOTHING,  /* never writes */
    REPAIR_LOSSLESS, /* writes only if no problem loses data */
    REPAIR_ASKING,
    REPAIR_ALL,
};

/* The exit codes of fsck(8). */
enum repair_status {
    REPAIR_CLEAN = 0,
    REPAIR_DONE = 1,
    REPAIR_DAMAGE_LEFT = 4,
    REPAIR_COULD_NOT_RUN = 8,
};

/* What it points to lasts until the callback returns. */
struct repair_move {
    uint64_t ino;
    struct slice from; /* as a finding's path; empty if the name is lost */
    struct slice to;
};

/* All callbacks get `check.context`. */
struct repair_options {
    /*
     * `check.found` gets all findings of the first check, and any further loss that a later check
     * finds.
     */
    struct check_options check;
    enum repair_mode mode;
    /* For REPAIR_ASKING, after the findings. Once for lossless repairs, once for the others. */
    bool (*ask)(void *context, bool loses_data);
    /* Something is now in lost+found. May be NULL. */
    void (*moved)(void *context, const struct repair_move *move);
};

struct repair_outcome {
    enum repair_status status;
    uint64_t found;            /* findings in all */
    bool loses_data;           /* one of them does */
    bool declined;             /* the mode, or the answer, forbade a repair */
    struct check_summary last; /* of the last check that ran to its end */
};

/*
 * Repairs are made all together or not at all, since one leads to the next. An interrupted repair
 * can be run again, and loses nothing more. Always sets `out`. A negative errno value, reported in
 * one line, means that the check or the repair could not go on.
 */
int repair_volume(struct device *device, const struct repair_options *options,
                  struct repair_outcome *out);

#endif
