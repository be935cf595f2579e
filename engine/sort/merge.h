/* Reads several runs of a file as one, and gives their space back as it goes. */
#ifndef ENGINE_SORT_MERGE_H
#define ENGINE_SORT_MERGE_H

#include "engine/sort/run_file.h"

struct merge;

/* `memory` is for all runs' buffers together. `out` needs destroying either way. */
int merge_create(const struct run_file *file, const struct extent *runs, size_t count,
                 size_t memory, struct merge **out);
/* The next record, until the next call, or NULL. Of equal keys, the earlier run's go first. */
int merge_next(struct merge *merge, const uint8_t **record);
void merge_destroy(struct merge *merge);

#endif
