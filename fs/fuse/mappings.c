/*
 * A store to a shared mapping dirties a page in the kernel's cache, and the daemon hears of it only
 * when the page is written back. Nor does it hear of the mapping. But a page can be dirty only if
 * a read or a write of a whole page brought it into the cache, so those mark their file. Before an
 * answer depends on a marked file's stores, the daemon has the kernel drop the pages concerned,
 * which writes the dirty ones back first.
 *
 * That waits for other requests, so only some of the threads may do it at a time.
 */
#include <errno.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/fuse/adapter.h"

enum {
    STAT_BLOCK_BYTES = 512,
    STAT_HOLES_MAX = 16, /* bounds the cost of a stat(); a seek looks into any hole */
    ROOM_ENOUGH = 16 << 20,
};

/* A writeback may wait for a READ. It is never put off itself, so all changes may wait for one. */
static const uint32_t collectors_max[ADAPTER_COLLECTOR_KINDS] = {
    [ADAPTER_COLLECTOR_READS] = ADAPTER_THREADS_MAX - 8,
    [ADAPTER_COLLECTOR_CHANGES] = ADAPTER_THREADS_MAX,
};

void adapter_init_collectors(struct server *server)
{
    for (uint32_t kind = 0; kind < ADAPTER_COLLECTOR_KINDS; kind++)
        sem_init(&server->collectors[kind], 0, collectors_max[kind]);
}

void adapter_destroy_collectors(struct server *server)
{
    for (uint32_t kind = 0; kind < ADAPTER_COLLECTOR_KINDS; kind++)
        sem_destroy(&server->collectors[kind]);
}

/* As programs judge it. */
static bool is_sparse(const struct volume_attr *attr)
{
    return S_ISREG(attr->mode) && attr->blocks * STAT_BLOCK_BYTES < attr->size;
}

int adapter_note_cached(struct server *server, uint64_t ino, bool maybe_sparse)
{
    if (server->options.flags & SERVER_READ_ONLY)
        return 0;
    struct volume_attr attr;
    /* The kernel must ask for the attributes again. A negative offset leaves the pages alone. */
    if (volume_mark(server->volume, ino, ADAPTER_CACHED) && maybe_sparse &&
        volume_getattr(server->volume, ino, &attr) == 0 && is_sparse(&attr))
        fuse_lowlevel_notify_inval_inode(server->session, ino, -1, 0);
    /* After the mark, so that adapter_collect_all() misses no page that is let in. */
    return server->ending ? -ENOTCONN : 0;
}

bool adapter_may_hide_stores(const struct server *server, const struct volume_attr *attr)
{
    return is_sparse(attr) && volume_is_marked(server->volume, attr->ino, ADAPTER_CACHED);
}

/* A page whose writeback is refused would be dropped all the same, with the stores in it. */
bool adapter_collect(struct server *server, enum adapter_collector kind, uint64_t ino,
                     uint64_t offset, uint64_t length)
{
    if (length == 0 || !volume_is_marked(server->volume, ino, ADAPTER_CACHED))
        return true;
    if (server->ending || !volume_has_room(server->volume, min_u64(length, ROOM_ENOUGH)) ||
        sem_trywait(&server->collectors[kind]) != 0)
        return false;
    const int error =
        fuse_lowlevel_notify_inval_inode(server->session, ino, (off_t)offset, (off_t)length);
    sem_post(&server->collectors[kind]);
    return error == 0;
}

/* Collects the stores to the hole at `start`, if there is one, and tells where it ended before. */
static int collect_hole(struct server *server, uint64_t ino, uint64_t start, uint64_t size,
                        uint64_t *end)
{
    const int error = volume_seek(server->volume, ino, start, true, end);
    if (error == -ENXIO)
        *end = size;
    else if (error < 0)
        return error;
    return *end <= start ||
                   adapter_collect(server, ADAPTER_COLLECTOR_READS, ino, start, *end - start)
               ? 0
               : -EBUSY;
}

int adapter_getattr(struct server *server, uint64_t ino, struct volume_attr *out)
{
    int error = volume_getattr(server->volume, ino, out);
    if (error < 0 || !adapter_may_hide_stores(server, out))
        return error;
    /*
     * After a notice, the kernel hands the reply to stat() but does not keep it. So there must be
     * none if it could be waiting for this reply to learn the mode that it is to enforce.
     */
    if (volume_is_marked(server->volume, ino, ADAPTER_MODE_CHANGED))
        error = -EBUSY;
    uint64_t at = 0;
    for (uint32_t i = 0; error == 0 && i < STAT_HOLES_MAX && at < out->size; i++) {
        error = volume_seek(server->volume, ino, at, false, &at);
        if (error == 0)
            error = collect_hole(server, ino, at, out->size, &at);
    }
    const bool unsure = error < 0;
    error = volume_getattr(server->volume, ino, out);
    /* tar takes a file without blocks for one hole, and does not seek. */
    if (error == 0 && unsure && out->blocks == 0)
        out->blocks = 1;
    return error;
}

int adapter_seek(struct server *server, uint64_t ino, uint64_t offset, bool data, uint64_t *found)
{
    struct volume *volume = server->volume;
    if (!volume_is_marked(volume, ino, ADAPTER_CACHED))
        return volume_seek(volume, ino, offset, data, found);
    struct volume_attr attr;
    int error = volume_getattr(volume, ino, &attr);
    uint64_t collected = offset; /* no hole between the two hides a store */
    *found = offset;
    if (error == 0 && !data)
        error = volume_seek(volume, ino, offset, false, found);
    while (error == 0) {
        error = collect_hole(server, ino, *found, attr.size, &collected);
        if (error == 0 && *found < attr.size)
            error = volume_seek(volume, ino, *found, data, found);
        else if (error == 0 && data)
            error = -ENXIO;
        if (data || *found < collected || *found >= attr.size)
            break;
    }
    if (error != -EBUSY)
        return error;
    /* It is always right to call a hole data. */
    *found = data ? offset : attr.size;
    return 0;
}

void adapter_note_refused_stores(struct server *server, int error)
{
    if (atomic_exchange(&server->store_error, error) == 0 && !server->ending)
        report(&server->options.reporter, "cannot save stores to a shared mapping: %s",
               error_text(error));
}

int adapter_collect_all(struct server *server)
{
    server->ending = true;
    server->store_error = 0;
    for (uint32_t kind = 0; kind < ADAPTER_COLLECTOR_KINDS; kind++)
        for (uint32_t i = 0; i < collectors_max[kind]; i++)
            (void)TEMP_FAILURE_RETRY(sem_wait(&server->collectors[kind]));
    uint64_t *inos = NULL;
    size_t count = 0;
    int error = volume_list_marked(server->volume, ADAPTER_CACHED, &inos, &count);
    for (size_t i = 0; i < count; i++) {
        const int result = fuse_lowlevel_notify_inval_inode(server->session, inos[i], 0, 0);
        /* What the kernel has forgotten has no pages. */
        if (result != -ENOENT && adapter_is_connected(server))
            error = first_error(error, result);
    }
    free(inos);
    return first_error(error, server->store_error);
}
