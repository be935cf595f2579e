/*
 * Reads two things from a tar entry's raw headers, because libarchive gets them wrong.
 *
 * One is a time before 1970 in a pax record: libarchive applies the sign to the seconds alone, and
 * so reads -1.25 as -0.75, and -0.25 as 0.25. The other is the mode, which it may drop after an
 * ACL.
 */
#ifndef FS_TRANSFER_ARCHIVE_PAX_TIME_H
#define FS_TRANSFER_ARCHIVE_PAX_TIME_H

#include "fs/volume/volume.h"

/*
 * `headers` are all the blocks that precede the entry's data. Sets `time` only if the record of
 * this key has a negative time with a fraction.
 */
void pax_time_correct(struct slice headers, const char *key, struct volume_time *time);
/* The mode in the entry's own tar header, or 0 if `headers` do not include that header. */
uint32_t pax_header_mode(struct slice headers);

#endif
