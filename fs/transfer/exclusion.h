/*
 * Patterns that leave paths out, as in `tar -C SOURCE --exclude PATTERN .`: a pattern may match
 * from any name of the path on, wildcards match slashes, and what matches a directory matches all
 * below it. Unlike there, no pattern matches the root, so ".*" leaves out only the hidden names.
 */
#ifndef FS_TRANSFER_EXCLUSION_H
#define FS_TRANSFER_EXCLUSION_H

#include "engine/base/slice.h"

struct exclusion;

/* Returns NULL without memory. */
struct exclusion *exclusion_create(void);
/* Borrows the pattern. */
int exclusion_add(struct exclusion *exclusion, const char *pattern);
/* Gives 1, 0 or -ENOMEM. Thread-safe. */
int exclusion_matches(const struct exclusion *exclusion, struct slice path);
void exclusion_destroy(struct exclusion *exclusion);

#endif
