/* The block that starts each entry of a tar archive. */
#ifndef FS_TRANSFER_ARCHIVE_TAR_HEADER_H
#define FS_TRANSFER_ARCHIVE_TAR_HEADER_H

#include <assert.h>

enum {
    TAR_BLOCK = 512,
    TAR_RECORD = 20 * TAR_BLOCK,
    TAR_PAX_TYPE = 'x', /* its data are records for the next entry */
};

struct tar_header {
    char name[100], mode[8], uid[8], gid[8], size[12], mtime[12], checksum[8], type;
    char link[100], magic[6], version[2], user[32], group[32], major[8], minor[8];
    char prefix[155], unused[12];
};

static_assert(sizeof(struct tar_header) == TAR_BLOCK, "a header is one block");

#endif
