/*
 * The rules of privilege that the kernel leaves to a FUSE server. A request names its user but not
 * its capabilities, so root stands for having them.
 */
#include <stdlib.h>

#include "fs/fuse/adapter.h"

/* False also if the caller's groups cannot be read. */
static bool is_in_group(fuse_req_t request, gid_t group)
{
    if (fuse_req_ctx(request)->gid == group)
        return true;
    const int capacity = fuse_req_getgroups(request, 0, NULL);
    gid_t *groups = capacity > 0 ? calloc((size_t)capacity, sizeof *groups) : NULL;
    const int count = groups != NULL ? fuse_req_getgroups(request, capacity, groups) : 0;
    bool found = false;
    for (int i = 0; i < count && i < capacity; i++)
        found |= groups[i] == group;
    free(groups);
    return found;
}

bool adapter_forfeits_setgid(fuse_req_t request, uint64_t ino, struct stat *status)
{
    struct volume_attr attr;
    if (fuse_req_ctx(request)->uid == 0 || volume_getattr(volume_of(request), ino, &attr) < 0 ||
        !(attr.mode & S_ISGID))
        return false;
    *status = adapter_entry(server_of(request), &attr).attr;
    return !is_in_group(request, status->st_gid);
}

int adapter_clear_setgid(fuse_req_t request, uint64_t ino)
{
    struct stat status;
    if (!adapter_forfeits_setgid(request, ino, &status))
        return 0;
    const struct server *server = server_of(request);
    const struct volume_attr values = {.mode = status.st_mode & ~(mode_t)S_ISGID};
    struct volume_attr attr;
    volume_mark(server->volume, ino, ADAPTER_MODE_CHANGED);
    const int error = volume_setattr(server->volume, ino, VOLUME_SET_MODE, &values, &attr);
    /* A negative offset leaves the pages alone, so this waits for no lock that the caller has. */
    fuse_lowlevel_notify_inval_inode(server->session, ino, -1, 0);
    return error;
}

size_t adapter_hide_trusted(fuse_req_t request, char *names, size_t length)
{
    static const char prefix[] = "trusted.";
    if (fuse_req_ctx(request)->uid == 0)
        return length;
    size_t kept = 0;
    for (size_t at = 0; at < length;) {
        const size_t size = strlen(names + at) + 1;
        if (strncmp(names + at, prefix, sizeof prefix - 1) != 0) {
            memmove(names + kept, names + at, size);
            kept += size;
        }
        at += size;
    }
    return kept;
}
