/* Sorted runs in a nameless file. */
#ifndef ENGINE_SORT_TAPE_H
#define ENGINE_SORT_TAPE_H

#include "engine/space/extents.h"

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

#endif
