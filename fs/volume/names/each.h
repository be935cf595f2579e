/* Lists a directory for a caller that uses the volume meanwhile. */
#ifndef FS_VOLUME_NAMES_EACH_H
#define FS_VOLUME_NAMES_EACH_H

#include "fs/volume/volume.h"

/* Returns 0 to go on. Its arguments last until it returns. */
typedef int (*entry_visitor)(void *context, const char *name, const struct volume_attr *attr);

/*
 * Visits each entry but "." and "..", in the order of volume_list() and in bounded memory. With
 * `whole`, the inode is referenced during the visit and all of `attr` is filled in; otherwise only
 * `ino` and the type bits are. An inode that cannot be read is skipped.
 *
 * Returns the visitor's first non-zero result, or else the first failure.
 */
int volume_each(struct volume *volume, uint64_t directory, bool whole, entry_visitor visit,
                void *context);

#endif
