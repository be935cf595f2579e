/*
 * The listener of a transfer: prints each problem with its path, counts them, and shows progress.
 */
#ifndef TOOLS_PHFS_IMAGES_TRANSFER_REPORT_H
#define TOOLS_PHFS_IMAGES_TRANSFER_REPORT_H

#include <stdatomic.h>

#include "engine/base/mutex.h"
#include "fs/transfer/transfer.h"
#include "tools/output/message.h"

/* It does not move once started, and needs no cleanup. */
struct transfer_report {
    struct transfer_listener listener;
    const char *activity;
    const char *root;   /* shown before each path; may be NULL */
    const char *origin; /* the archive or image that has the paths; may be NULL */
    bool forgives;      /* problems do not fail the transfer */
    bool on_terminal;
    _Atomic uint64_t problems;
    struct mutex lock;                 /* also keeps the lines on standard error apart */
    uint64_t entries GUARDED_BY(lock); /* these two are counted only for a terminal */
    uint64_t bytes GUARDED_BY(lock);
    struct progress progress GUARDED_BY(lock);
};

/* `activity` is a word such as "loading". */
void transfer_report_start(struct transfer_report *report, const char *activity);
/* Changes the progress line, if there is one, for work that has no count. */
void transfer_report_announce(struct transfer_report *report, const char *activity);
/* Clears the progress line. Returns `error`, or else -ECANCELED for problems not forgiven. */
int transfer_report_end(struct transfer_report *report, int error);

#endif
