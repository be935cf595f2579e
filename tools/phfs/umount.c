#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <spawn.h>
#include <stdlib.h>
#include <sys/mount.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "fs/fuse/control.h"
#include "tools/phfs/holder.h"
#include "tools/phfs/image.h"
#include "tools/phfs/message.h"
#include "tools/phfs/mount_table.h"
#include "tools/phfs/verbs.h"

struct daemon {
    int32_t pid;
    int pidfd; /* -1 if it cannot be watched */
    bool dead;
    bool synced; /* all that it had acknowledged is known to be durable */
};

static bool sync_directory(const char *directory)
{
    const int fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return false;
    const bool synced = fsync(fd) == 0;
    close(fd);
    return synced;
}

/* Root may unmount what it may not enter, so a daemon that cannot be asked is no failure. */
static struct daemon find_daemon(const char *directory)
{
    struct control_status status;
    const int error = control_ask(directory, &status);
    struct daemon daemon = {.pidfd = -1, .dead = error == -ENOTCONN || error == -ECONNABORTED};
    if (error == 0) {
        daemon.pid = status.daemon_pid;
        daemon.pidfd = (int)syscall(SYS_pidfd_open, daemon.pid, 0);
        daemon.synced = sync_directory(directory);
    }
    return daemon;
}

/* fusermount3 explains its own failure in one line. */
static bool unmount_as_user(char *directory)
{
    char *const words[] = {"fusermount3", "-u", "--", directory, NULL};
    pid_t child = 0;
    const int number = posix_spawnp(&child, words[0], NULL, NULL, words, environ);
    if (number != 0) {
        complain(directory, "cannot run fusermount3: %s; install fuse3, or unmount as root",
                 strerror(number));
        return false;
    }
    int status = 0;
    return waitpid(child, &status, 0) == child && WIFEXITED(status) && WEXITSTATUS(status) == 0;
}

static bool unmount(char *directory)
{
    if (umount2(directory, UMOUNT_NOFOLLOW) == 0)
        return true;
    if (errno == EPERM)
        return unmount_as_user(directory);
    if (errno == EBUSY)
        complain(directory, "is busy; end the programs that use it, which 'fuser -vm' lists");
    else
        complain(directory, "cannot unmount: %s", strerror(errno));
    return false;
}

static bool await_exit(const struct daemon *daemon, const char *image)
{
    struct pollfd exited = {.fd = daemon->pidfd, .events = POLLIN};
    struct holder_wait wait = {0};
    while (daemon->pidfd >= 0 && poll(&exited, 1, 0) <= 0) {
        if (!holder_wait(&wait, daemon->pid)) {
            complain(image,
                     "is still open in process %" PRId32 "; unmount its bind mounts and its "
                     "mounts in other namespaces too",
                     daemon->pid);
            return false;
        }
    }
    return true;
}

/* Only its parent learns a daemon's exit status, but the image shows whether it was closed. */
static bool confirm_closed(const struct daemon *daemon, const char *name)
{
    struct image image = {.name = name, .voice = IMAGE_QUIET};
    struct volume_stats stats;
    const int error = image_inspect(&image, &stats, NULL);
    if (error == 0 && !stats.store.was_clean)
        complain(name, "was not closed cleanly; the system log says why, and the next mount "
                       "recovers it");
    if (error == 0)
        return stats.store.was_clean;
    complain(name, "unmounted, but cannot confirm that it was closed: %s", image.last_line);
    /* An image that was moved, or is in use again, is safe if its daemon synced it and ended. */
    const bool out_of_reach =
        error == -ENOENT || error == -EACCES || error == -EBUSY || error == -EHOSTUNREACH;
    return out_of_reach && daemon->synced && daemon->pidfd >= 0;
}

static bool finish(const struct daemon *daemon, const struct mount_entry *mount)
{
    if (daemon->dead && !mount->read_only)
        complain(mount->image, "its daemon had died; the next mount recovers it");
    if (daemon->dead)
        return true;
    return await_exit(daemon, mount->image) &&
           (mount->read_only || confirm_closed(daemon, mount->image));
}

static int run(const struct arguments *arguments)
{
    const char *given = arguments->operands[0];
    struct mount_entry mount;
    const int error = mount_table_find_directory(given, &mount);
    if (error < 0) {
        complain(given, "%s; 'findmnt -t fuse.phfs' lists the mount points",
                 error == -EINVAL ? "no phfs image is mounted here" : error_text(error));
        return EXIT_FAILURE;
    }
    const struct daemon daemon = find_daemon(mount.directory);
    const bool done = unmount(mount.directory) && finish(&daemon, &mount);
    if (daemon.pidfd >= 0)
        close(daemon.pidfd);
    return done ? EXIT_SUCCESS : EXIT_FAILURE;
}

const struct verb umount_verb = {
    .name = "umount",
    .summary = "Unmount, and return once the image is closed and safe to copy",
    .operands = {"DIR"},
    .run = run,
    .usage_status = EXIT_USAGE,
};
