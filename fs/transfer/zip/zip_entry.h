/* Interprets an entry's name and attributes, whose meaning depends on what wrote the zip. */
#ifndef FS_TRANSFER_ZIP_ZIP_ENTRY_H
#define FS_TRANSFER_ZIP_ZIP_ENTRY_H

#include "fs/transfer/zip/zip_directory.h"

/* Replaces what `out` holds. `slashes` tells whether any name in the archive has a slash. */
void zip_entry_path(const struct zip_entry *entry, bool slashes, struct writer *out);
/* The entry's mode, whose type is a regular file, a directory or a symlink. */
uint32_t zip_entry_mode(const struct zip_entry *entry, struct slice path);

#endif
