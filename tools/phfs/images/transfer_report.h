/* The listener of a transfer: tells problems by name, counts them, and shows progress. */
#ifndef TOOLS_PHFS_IMAGES_TRANSFER_REPORT_H
#define TOOLS_PHFS_IMAGES_TRANSFER_REPORT_H

#include <pthread.h>
#include <stdatomic.h>

#include "fs/transfer/transfer.h"
#include "tools/output/message.h"

/* It does not move once started, and needs no cleanup. */
struct tally {
    struct listener listener;
    const char *activity;
    const char *root; /* shown before each path; may be NULL */
    _Atomic uint64_t problems;
    pthread_mutex_t lock; /* over the rest, and over standard error */
    uint64_t entries;     /* these two are counted only for a terminal */
    uint64_t bytes;
    struct progress progress;
};

/* `activity` is a word such as "loading". */
void tally_start(struct tally *tally, const char *activity);
/* Changes the progress line, if there is one, for work that has no count. */
void tally_announce(struct tally *tally, const char *activity);
/* Clears the progress line. Returns `error`, or else -ECANCELED if there was any problem. */
int tally_end(struct tally *tally, int error);

#endif
