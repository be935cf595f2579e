/*
 * Checks that some extents cover every byte exactly once, in memory that does not grow with them.
 *
 * That is so if each extent ends where another starts. The first pass sums keyed hashes of starts
 * and ends, with opposite signs, in buckets by position. Only if some bucket is left non-zero does
 * a second pass keep the points that fall in such buckets, to say where the fault is.
 */
#ifndef ENGINE_SPACE_AUDIT_H
#define ENGINE_SPACE_AUDIT_H

#include "engine/hashing/hasher.h"

struct audit;

int audit_create(const struct hasher *hasher, uint64_t image_size, struct audit **out);
void audit_destroy(struct audit *audit);
/* Counts the extent `times` more: 1, or -1 to take it back. */
void audit_add(struct audit *audit, struct extent extent, int32_t times);
/* Ends the first pass. If it returns false, the same extents must be added again. */
bool audit_balances(struct audit *audit);
/* After the second pass, tells of each run that was not covered once. */
int audit_explain(struct audit *audit,
                  void (*fault)(void *context, struct extent run, int64_t times), void *context);

#endif
