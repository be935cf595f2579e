/* Writes a stream of bytes to a borrowed descriptor, as it is or through a compressor. */
#ifndef FS_TRANSFER_ARCHIVE_COMPRESSOR_H
#define FS_TRANSFER_ARCHIVE_COMPRESSOR_H

#include "engine/base/slice.h"

enum compressor_kind {
    COMPRESSOR_NONE,
    COMPRESSOR_GZIP,
    COMPRESSOR_ZSTD,
    COMPRESSOR_XZ,
    COMPRESSOR_BZIP2,
};

struct compressor;

/* Gives -EOPNOTSUPP if libarchive lacks this kind. */
int compressor_create(int fd, enum compressor_kind kind, struct compressor **out);
int compressor_write(struct compressor *compressor, struct slice bytes);
int compressor_finish(struct compressor *compressor);
/* Without compressor_finish(), a compressed stream is left without its end. */
void compressor_destroy(struct compressor *compressor);

#endif
