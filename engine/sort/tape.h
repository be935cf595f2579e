/* Sorted runs in a nameless file, and their merge. */
#ifndef ENGINE_SORT_TAPE_H
#define ENGINE_SORT_TAPE_H

#include "engine/space/extents.h"

struct merge;

/* Starts with an `fd` of -1, and the rest zeroed. Errors are the host's own. */
struct tape {
    int fd;
    uint64_t length;
    struct writer unwritten;
    struct extent_list runs; /* oldest first */
};

int tape_open(struct tape *tape, const char *directory);
void tape_close(struct tape *tape);
/* Records in order, each with its prefix, and then the end of their run. */
int tape_append(struct tape *tape, struct slice record);
int tape_end_run(struct tape *tape);

/* Merges `count` runs through `memory` bytes of buffers, and gives their space back as it goes. */
int merge_create(const struct tape *tape, const struct extent *runs, size_t count, size_t memory,
                 struct merge **out);
/* Gives the next record, which lasts until the next call, or NULL. Of equal keys, older runs go
 * first. */
int merge_next(struct merge *merge, const uint8_t **record);
void merge_destroy(struct merge *merge);

#endif
