/* Turns an archive entry's extended attributes and ACLs into the xattrs that Linux has. */
#ifndef FS_TRANSFER_ARCHIVE_ARCHIVE_XATTRS_H
#define FS_TRANSFER_ARCHIVE_ARCHIVE_XATTRS_H

#include <archive_entry.h>

#include "fs/transfer/common.h"

/* Starts zeroed, and is reused from entry to entry. */
struct archive_xattrs {
    struct writer pairs; /* a string for the name and one for the value, each name once */
    struct writer scratch;
    bool warned;
};

/* Sets the entry's `xattrs`, and makes its mode agree with its ACL. Returns 0 or -ENOMEM. */
int archive_xattrs_gather(struct archive_xattrs *xattrs, struct archive_entry *from,
                          struct transfer_entry *entry, const struct transfer_listener *listener);
void archive_xattrs_release(struct archive_xattrs *xattrs);

#endif
