/*
 * A set of paths, as in `struct transfer_entry`, that notes which of them have been met. A large
 * one lies in a nameless file, and keeps in memory a bit for each path and one path in each 4 KiB.
 */
#ifndef FS_TRANSFER_PATH_SET_H
#define FS_TRANSFER_PATH_SET_H

#include "engine/base/report.h"
#include "engine/base/slice.h"

struct path_set;

/* The first three are as for sorter_create(). */
int path_set_create(uint64_t memory, const char *directory, const struct reporter *reporter,
                    struct path_set **out);
void path_set_destroy(struct path_set *set);
int path_set_add(struct path_set *set, struct slice path);
/* After the last addition, and before the calls below. */
int path_set_seal(struct path_set *set);

/* Gives 1 for a member or a member's ancestor, 0 for any other path, or an error. Thread-safe. */
int path_set_meet(struct path_set *set, struct slice path);
/*
 * Visits the members that have not been met, but not those with members below them: an archive
 * need not have entries for its directories.
 */
int path_set_visit_unmet(const struct path_set *set,
                         void (*visit)(void *context, struct slice path), void *context);

#endif
