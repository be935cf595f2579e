/*
 * Recovers the original bytes of the names in an lha archive.
 *
 * libarchive converts each name to Unicode, and fails if the name is not valid in the locale. So we
 * tell it that names are in LHA_CHARSET, in which all 256 bytes are valid, and convert them back
 * afterwards. No lha writer declares that character set, so a name whose header declares its real
 * encoding can be told apart.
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
