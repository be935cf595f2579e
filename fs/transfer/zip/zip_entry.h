/* What a zip's directory means by an entry's name and attributes, which depends on its writer. */
#ifndef FS_TRANSFER_ZIP_ZIP_ENTRY_H
#define FS_TRANSFER_ZIP_ZIP_ENTRY_H

#include "fs/transfer/zip/zip_directory.h"

/* Replaces what `out` holds. `slashes` tells whether any name in the archive has a slash. */
void zip_entry_path(const struct zip_entry *entry, bool slashes, struct writer *out);
/* That of a file, a directory or a symlink. */
uint32_t zip_entry_mode(const struct zip_entry *entry, struct slice path);

#endif
