#include "tools/phfs/mounting/detach.h"

#include <errno.h>
#include <fcntl.h>
#include <spawn.h>
#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tools/output/message.h"

/*
 * fusermount3 removes a user's own mounts, and umount(8) those that fstab opens to all `users`.
 * Each explains its own failure.
 */
bool detach_as_user(struct mount_entry *mount, bool lazy)
{
    char *const own[] = {"fusermount3", lazy ? "-uz" : "-u", "--", mount->directory, NULL};
    char *const foreign[] = {"umount", lazy ? "-il" : "-i", "--", mount->directory, NULL};
    char *const *words = mount->owner == getuid() ? own : foreign;
    pid_t child = 0;
    const int number = posix_spawnp(&child, words[0], NULL, NULL, words, environ);
    if (number != 0) {
        complain(mount->directory, "cannot run %s: %s; install it, or unmount as root", words[0],
                 strerror(number));
        return false;
    }
    int status = 0;
    return waitpid(child, &status, 0) == child && WIFEXITED(status) && WEXITSTATUS(status) == 0;
}

/*
 * The descriptor keeps the mount's numbers from being given to another, and names this mount even
 * if it is removed meanwhile. fusermount3 takes only a path.
 */
static bool detach_own(const struct server *server, struct mount_entry *mount)
{
    const int fd = open(mount->directory, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    if (fd < 0)
        return false;
    char pinned[32];
    snprintf(pinned, sizeof pinned, "/proc/self/fd/%d", fd);
    bool detached = false;
    if (mount_table_holds(mount, fd) && server_device(server) == mount->device)
        detached =
            umount2(pinned, MNT_DETACH) == 0 || (errno == EPERM && detach_as_user(mount, true));
    close(fd);
    if (detached)
        mount_table_forget(mount);
    return detached;
}

/* One removal can take copies of the mount along, or free another, so each starts the search anew.
 */
void detach_own_mounts(const struct server *server, const struct reporter *reporter)
{
    struct mount_entry mount;
    uint32_t staying = 0;
    while (mount_table_find_device(server_device(server), staying, &mount) == 0)
        staying = !mount.has_child && detach_own(server, &mount) ? 0 : staying + 1;
    for (uint32_t i = 0; mount_table_find_device(server_device(server), i, &mount) == 0; i++)
        report(reporter,
               "its mount on %s stays, dead; unmount any others on, in or above it, then "
               "run 'phfs umount' on it",
               mount.directory);
}
