/*
 * libarchive passes an lha name through Unicode, and fails if it is not valid in the locale. Told
 * that names are in LHA_CHARSET it takes any bytes, and we convert them back. That set has all 256,
 * and no lha writer declares it, so names whose header gives their real encoding stand apart.
 */
#ifndef FS_TRANSFER_ARCHIVE_LHA_NAMES_H
#define FS_TRANSFER_ARCHIVE_LHA_NAMES_H

#include <archive_entry.h>
#include <iconv.h>

#include "fs/transfer/common.h"

#define LHA_CHARSET "KOI8-R"

/* `back` converts UTF-8 to LHA_CHARSET, and `raw` is the header. Returns false without memory. */
bool lha_names_restore(iconv_t back, struct slice raw, struct archive_entry *header);

#endif
