/* A nameless file for what does not fit in memory. Directories are as for sorter_create(). */
#ifndef FS_TRANSFER_SPILL_H
#define FS_TRANSFER_SPILL_H

#include "engine/base/slice.h"

/* Starts zeroed. One thread may append while others read what was appended before. */
struct spill {
    bool is_open;
    int fd;
    uint64_t length;
};

/* As run_file_room(). */
uint64_t spill_room(const char *directory);
/* The first call makes the file. After a failure, append no more. */
int spill_append(struct spill *spill, const char *directory, struct slice bytes);
int spill_read(const struct spill *spill, uint64_t at, void *out, size_t length);
/* Leaves it as it started. */
void spill_close(struct spill *spill);

#endif
