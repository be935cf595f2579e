/* Sorted runs in a nameless file. */
#ifndef ENGINE_SORT_RUN_FILE_H
#define ENGINE_SORT_RUN_FILE_H

#include "engine/space/extents.h"

/* Starts with an `fd` of -1, and the rest zeroed. Errors are the host's own. */
struct run_file {
    int fd;
    uint64_t length;
    struct writer unwritten;
    struct extent_list runs; /* oldest first */
};

/*
 * How much a file there may take without harm: half of what is free. It is 0 on FUSE, where the
 * directory may be this process's own mount.
 */
uint64_t run_file_room(const char *directory);
int run_file_open(struct run_file *file, const char *directory);
void run_file_close(struct run_file *file);
/* Append a run's records in order, each with its prefix, and then end the run. */
int run_file_append(struct run_file *file, struct slice record);
int run_file_end_run(struct run_file *file);

#endif
