/* Hands a small file's contents to the kernel before it asks for them. */
#ifndef FS_FUSE_HANDOVER_H
#define FS_FUSE_HANDOVER_H

#include <stdatomic.h>

#include "engine/base/mutex.h"
#include "fs/volume/volume.h"

struct server;

enum {
    HANDOVER_GATES = 61
};

struct handover {
    struct mutex gates[HANDOVER_GATES]; /* held while an inode is admitted, but not across I/O */
    _Atomic uint64_t sample;            /* the last file that was left for the kernel to ask for */
    _Atomic uint32_t expected;          /* how many more files will probably be read */
    _Atomic int32_t archiver;           /* the thread that last listed a directory as one, or 0 */
};

void handover_init(struct handover *handover);
/* Whether to give the kernel this file with expired attributes, and without admitting it. */
bool handover_suits(const struct server *server, const struct volume_attr *attr);
/* Call it before any other reply that has the inode's attributes. */
void handover_admit(struct server *server, uint64_t ino);
/* Call it on a GETATTR, before the attributes are fetched. */
void handover_offer(struct server *server, uint64_t ino);
void handover_note_read(struct server *server, uint64_t ino);

#endif
