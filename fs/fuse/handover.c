/*
 * A READ makes the kernel doubt the file's access time, so an archiver, which looks at each file
 * again once it has read it, pays for a READ and a GETATTR. If the daemon hands the contents to the
 * kernel unasked, with NOTIFY_STORE, one request is enough.
 *
 * But that notice overwrites whatever is in a page, be it a store to a mapping or the bytes of a
 * WRITE that is on its way. It waits for a page that a READ has locked, and it can lengthen the
 * file. So it is safe only while nobody has the file open, and the daemon does not hear of opens.
 *
 * The kernel does need a file's mode to open or truncate it. So an archiver's listing or lookup
 * gives attributes that have expired already, and a file is "admitted" only by the first reply with
 * attributes that the kernel can use. Until then it has no pages and cannot change. If that reply
 * is to a GETATTR, the contents go first, and any other such reply waits for them.
 */
#include "fs/fuse/handover.h"

#include <stdlib.h>

#include "fs/fuse/adapter.h"

enum {
    HANDOVER_BYTES_MAX = 128 << 10,
    HANDOVERS_PER_SAMPLE = 64,
};

void handover_init(struct handover *handover)
{
    for (uint32_t i = 0; i < HANDOVER_GATES; i++)
        handover->gates[i] = (struct mutex)MUTEX_INITIALIZER;
}

static struct mutex *gate_of(struct server *server, uint64_t ino)
{
    return &server->handover.gates[ino % HANDOVER_GATES];
}

/* A read-only mount sends no GETATTR after a READ, and access times need to see the READ. */
bool handover_suits(const struct server *server, const struct volume_attr *attr)
{
    return (server->options.flags & (SERVER_READ_ONLY | SERVER_NOATIME)) == SERVER_NOATIME &&
           S_ISREG(attr->mode) && attr->size > 0 && attr->size <= HANDOVER_BYTES_MAX &&
           !volume_is_marked(server->volume, attr->ino, ADAPTER_ADMITTED);
}

void handover_admit(struct server *server, uint64_t ino)
{
    struct mutex *gate = gate_of(server, ino);
    mutex_lock(gate);
    volume_mark(server->volume, ino, ADAPTER_ADMITTED);
    mutex_unlock(gate);
}

/* Nothing tells whether contents that were handed over are used, so some files are left out. */
static bool is_expected(struct handover *handover, uint64_t ino)
{
    for (uint32_t left = handover->expected; left > 0;)
        if (atomic_compare_exchange_weak(&handover->expected, &left, left - 1))
            return true;
    handover->sample = ino;
    return false;
}

void handover_note_read(struct server *server, uint64_t ino)
{
    if (server->handover.sample == ino)
        server->handover.expected = HANDOVERS_PER_SAMPLE;
}

static void admit_with(struct server *server, uint64_t ino, void *bytes, size_t length)
{
    struct fuse_bufvec contents = FUSE_BUFVEC_INIT(length);
    struct mutex *gate = gate_of(server, ino);
    contents.buf[0].mem = bytes;
    mutex_lock(gate);
    if (volume_mark(server->volume, ino, ADAPTER_ADMITTED)) {
        (void)fuse_lowlevel_notify_store(server->session, ino, 0, &contents, 0);
        if (adapter_note_cached(server, ino, false) < 0)
            (void)fuse_lowlevel_notify_inval_inode(server->session, ino, 0, 0);
    }
    mutex_unlock(gate);
}

/* If the contents cannot be read, the READ that follows finds out again, and fails. */
void handover_offer(struct server *server, uint64_t ino)
{
    struct volume_attr attr;
    if (volume_is_marked(server->volume, ino, ADAPTER_ADMITTED) ||
        volume_getattr(server->volume, ino, &attr) < 0 || !handover_suits(server, &attr) ||
        !is_expected(&server->handover, ino))
        return;
    void *bytes = malloc((size_t)attr.size);
    size_t length = 0;
    if (bytes != NULL &&
        volume_read(server->volume, ino, 0, bytes, (size_t)attr.size, &length) == 0)
        admit_with(server, ino, bytes, length);
    free(bytes);
}
