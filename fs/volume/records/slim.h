/* The slim form of an inode, which leaves out what most files have in common. */
#ifndef FS_VOLUME_RECORDS_SLIM_H
#define FS_VOLUME_RECORDS_SLIM_H

#include "fs/volume/records/records.h"

static inline bool slim_starts(struct slice value)
{
    return value.length > 0 && (value.data[0] & SLIM_MARK) && (value.data[0] & SLIM_OWNER);
}

/* Whether the form can hold these times. */
bool slim_holds_times(const struct volume_attr *attr);
/* These two cover the fields before those that depend on the type. */
void slim_write(struct writer *out, const struct volume_attr *attr, bool packed);
/* Returns whether the contents are packed. */
bool slim_read(struct reader *in, struct volume_attr *attr);

#endif
