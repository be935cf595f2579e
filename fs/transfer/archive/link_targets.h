/*
 * In an archive, a file's contents come with its first name, and its other names refer to that
 * one. This keeps track of the cases in which the first name does not reach the sink.
 */
#ifndef FS_TRANSFER_ARCHIVE_LINK_TARGETS_H
#define FS_TRANSFER_ARCHIVE_LINK_TARGETS_H

#include "fs/transfer/common.h"

/* A hard link that is wanted, and whose target was left out. It waits for a second reading. */
struct stray_link {
    struct slice path;
    struct slice target;
    uint64_t number; /* of its entry, or of the stray's to which it links */
    bool replaced;   /* by a later entry of its path */
    bool sent;
    bool chained; /* its target is itself a hard link */
};

/* Starts zeroed. Memory grows only with the paths that are noted. */
struct link_targets {
    void *lost;    /* a tsearch() tree of the paths whose last entry could not be read */
    void *by_path; /* and one of the strays that are not replaced */
    struct stray_link **strays;
    size_t count;
    size_t capacity;
};

/* Notes an entry that has been sent, or else is lost. It replaces any stray only if it was sent. */
int link_targets_note(struct link_targets *targets, struct slice path, bool sent);
bool link_targets_is_lost(const struct link_targets *targets, struct slice path);
bool link_targets_is_stray(const struct link_targets *targets, struct slice path);
/* A link to a stray gets that one's target. */
int link_targets_add_stray(struct link_targets *targets, const struct transfer_entry *link,
                           uint64_t number);

/* After the first reading. It drops the strays that were replaced, and sorts the others. */
void link_targets_sort(struct link_targets *targets);
/* Counts the strays to `target` from entry `number` on. `first` gets their place in `strays`. */
size_t link_targets_find(const struct link_targets *targets, struct slice target, uint64_t number,
                         size_t *first);
void link_targets_release(struct link_targets *targets);

#endif
