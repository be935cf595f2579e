/*
 * The rules of privilege that the kernel leaves to a FUSE server. A request names its user but not
 * its capabilities, so for the most part root stands for having them.
 *
 * Before each write the kernel would ask whether the file has capabilities to lose. With
 * HANDLE_KILLPRIV_V2 it remembers the answer, but leaves the setuid and setgid bits to the server:
 * - WRITE, and a SETATTR that truncates or changes the owner, say when the bits must go.
 * - FALLOCATE does not say, so the caller's capabilities are looked up.
 * - chown(-1, -1) is a SETATTR of nothing. The same request precedes a write that costs the file
 * any privilege, so the caller's system call is looked up.
 *
 * With or without that flag, the kernel leaves to the server a setgid bit that a caller outside the
 * file's group forfeits. With `noxattr` it cannot see capabilities, so those are removed here too.
 */
#include <errno.h>
#include <linux/xattr.h>
#include <stdlib.h>

#include "fs/fuse/adapter.h"
#include "fs/fuse/caller.h"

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

static bool is_root(fuse_req_t request)
{
    return fuse_req_ctx(request)->uid == 0;
}

/* With the owners that the mount shows. */
static int load_status(fuse_req_t request, uint64_t ino, struct stat *status)
{
    struct volume_attr attr = {0};
    const int error = volume_getattr(volume_of(request), ino, &attr);
    *status = adapter_stat(server_of(request), &attr);
    return error;
}

static bool has_set_id(const struct stat *status)
{
    return (status->st_mode & (S_ISUID | S_ISGID)) != 0;
}

/* `kill` takes the bits that make a program privileged. Only `trusted` keeps a stranger's setgid.
 */
static uint32_t bits_lost(fuse_req_t request, const struct stat *status, bool kill, bool trusted)
{
    const bool loses_setgid = (kill && (status->st_mode & S_IXGRP)) ||
                              (!trusted && !is_in_group(request, status->st_gid));
    return status->st_mode & ((kill ? S_ISUID : 0U) | (loses_setgid ? S_ISGID : 0U));
}

static int drop_capabilities(struct volume *volume, uint64_t ino)
{
    const struct slice name = slice_of_string(XATTR_NAME_CAPS);
    size_t length = 0;
    const int error = volume_getxattr(volume, ino, name, NULL, 0, &length);
    if (error < 0)
        return error == -ENODATA ? 0 : error;
    return volume_removexattr(volume, ino, name);
}

int adapter_drop_privileges(fuse_req_t request, uint64_t ino, enum adapter_edit edit)
{
    const struct server *server = server_of(request);
    int error = edit != ADAPTER_EDIT_ACL ? drop_capabilities(server->volume, ino) : 0;
    bool kill = adapter_is_told_to_kill();
    if (error < 0 || (is_root(request) && !kill && edit != ADAPTER_EDIT_FALLOCATE))
        return error;
    struct stat status;
    error = load_status(request, ino, &status);
    if (error < 0 || !has_set_id(&status))
        return error;
    if (edit == ADAPTER_EDIT_FALLOCATE)
        kill = !is_root(request) || caller_lacks_fsetid((uint32_t)fuse_req_ctx(request)->pid);
    const uint32_t lost = bits_lost(request, &status, kill, is_root(request) && !kill);
    if (lost == 0)
        return 0;
    const struct volume_attr values = {.mode = status.st_mode & ~lost};
    struct volume_attr attr;
    volume_mark(server->volume, ino, ADAPTER_MODE_CHANGED);
    error = volume_setattr(server->volume, ino, VOLUME_SET_MODE, &values, &attr);
    /* A negative offset leaves the pages alone, so this waits for no lock that the caller has. */
    fuse_lowlevel_notify_inval_inode(server->session, ino, -1, 0);
    return error;
}

/* If it precedes a write or a fallocate(), that request takes what is due. */
static int judge_empty_setattr(fuse_req_t request, const struct stat *status, uint32_t *lost)
{
    const struct fuse_ctx *caller = fuse_req_ctx(request);
    const bool is_owner = is_root(request) || caller->uid == status->st_uid;
    const enum caller_call call = caller_call_of((uint32_t)caller->pid);
    if (call == CALL_CHOWN || (call == CALL_HIDDEN && is_owner))
        *lost = bits_lost(request, status, true, is_root(request));
    return *lost != 0 && !is_owner ? -EPERM : 0;
}

int adapter_may_remove_capabilities(fuse_req_t request, uint64_t ino)
{
    struct stat status;
    uint32_t lost = 0;
    const int error = load_status(request, ino, &status);
    if (error < 0 || !has_set_id(&status) || S_ISDIR(status.st_mode))
        return error;
    return judge_empty_setattr(request, &status, &lost);
}

int adapter_add_privilege_loss(fuse_req_t request, uint64_t ino, uint32_t *which, uint32_t *mode)
{
    struct volume *volume = volume_of(request);
    const bool kill = adapter_is_told_to_kill();
    if (*which != 0 && !(*which & (VOLUME_SET_SIZE | VOLUME_SET_UID | VOLUME_SET_GID)))
        return 0;
    struct stat status;
    int error = load_status(request, ino, &status);
    if (error < 0 || S_ISDIR(status.st_mode))
        return error;
    uint32_t lost = 0;
    if (has_set_id(&status) && *which == 0 && !kill)
        error = judge_empty_setattr(request, &status, &lost);
    else if (has_set_id(&status))
        lost = bits_lost(request, &status, kill,
                         is_root(request) && !(kill && (*which & VOLUME_SET_SIZE)));
    if (lost != 0) {
        *mode = (*which & VOLUME_SET_MODE ? *mode : status.st_mode) & ~lost;
        *which |= VOLUME_SET_MODE;
    }
    return error < 0 ? error : drop_capabilities(volume, ino);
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
