#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mount.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "tools/output/message.h"
#include "tools/phfs/images/holder.h"
#include "tools/phfs/images/image.h"
#include "tools/phfs/mounting/detach.h"
#include "tools/phfs/mounting/live.h"
#include "tools/phfs/mounting/remount.h"
#include "tools/phfs/verbs/verbs.h"

/* The helper's flags. */
enum {
    LAZY,
    FORCE,
    READ_ONLY,
    VERBOSE,
    NAMESPACE,
    NO_MTAB,
    TYPE,
};

enum unmount_outcome {
    CLOSED,
    STILL_OPEN, /* unmounted, but another mount keeps the daemon */
    BUSY,       /* the only one that has not been told */
    FAILED,
};

/* What is learnt of the daemon while it can still be asked. */
struct daemon_watch {
    int32_t pid;
    int pidfd;    /* -1 if it cannot be watched */
    int image_fd; /* keeps a loop device from clearing itself before it is inspected; may be -1 */
    bool dead;
    bool writes;
    bool synced; /* all that it had acknowledged is known to be durable */
};

/* Root may unmount what it may not enter, so a daemon that cannot be asked is no failure. */
static struct daemon_watch start_watch(const struct mount_entry *mount)
{
    struct control_status status = {.stats.store.read_only = true};
    const int error = control_ask(mount->directory, &status);
    struct daemon_watch watch = {.pidfd = -1,
                                 .image_fd = -1,
                                 .dead = error == -ENOTCONN || error == -ECONNABORTED,
                                 .writes = mount_entry_has_writer(mount, &status)};
    if (error == 0) {
        watch.pid = status.daemon_pid;
        watch.pidfd = (int)syscall(SYS_pidfd_open, watch.pid, 0);
        watch.synced = live_flush(mount->directory) == 0;
    }
    if (strncmp(mount->image, "/dev/loop", strlen("/dev/loop")) == 0)
        watch.image_fd = open(mount->image, O_RDONLY | O_CLOEXEC);
    return watch;
}

static void end_watch(const struct daemon_watch *watch)
{
    if (watch->pidfd >= 0)
        close(watch->pidfd);
    if (watch->image_fd >= 0)
        close(watch->image_fd);
}

/* `how` is for umount2(). Success is STILL_OPEN. */
static enum unmount_outcome unmount(struct mount_entry *mount, int how)
{
    /* Flushing takes time, and a mount that went meanwhile may have uncovered another. */
    if (!mount_table_reaches(mount)) {
        complain(mount->directory,
                 "was unmounted or covered meanwhile; 'findmnt' lists the mounts");
        return FAILED;
    }
    if (umount2(mount->directory, UMOUNT_NOFOLLOW | how) == 0) {
        mount_table_forget(mount);
        return STILL_OPEN;
    }
    if (errno == EPERM)
        return detach_as_user(mount, (how & MNT_DETACH) != 0) ? STILL_OPEN : FAILED;
    if (errno == EBUSY)
        return BUSY;
    complain(mount->directory, "cannot unmount: %s", strerror(errno));
    return FAILED;
}

static bool await_exit(const struct daemon_watch *watch, const char *image)
{
    struct pollfd exited = {.fd = watch->pidfd, .events = POLLIN};
    struct holder_wait wait = {0};
    while (watch->pidfd >= 0 && poll(&exited, 1, 0) <= 0) {
        if (!holder_wait(&wait, watch->pid)) {
            complain(image,
                     "is still open in process %" PRId32 "; unmount it in other namespaces too",
                     watch->pid);
            return false;
        }
    }
    return true;
}

/* Only its parent learns a daemon's exit status, but the image shows whether it was closed. */
static bool confirm_closed(const struct daemon_watch *watch, const char *name)
{
    struct image_handle image = {.name = name, .output = IMAGE_QUIET};
    struct volume_stats stats;
    const int error = image_inspect(&image, &stats);
    if (error == 0 && !stats.store.was_clean)
        complain(name, "was not closed cleanly; the system log says why, and the next mount "
                       "recovers it");
    if (error == 0)
        return stats.store.was_clean;
    complain(name, "unmounted, but cannot confirm that it was closed: %s", image.last_line);
    /* An image that was moved, or is in use again, is safe if its daemon synced it and ended. */
    const bool out_of_reach =
        error == -ENOENT || error == -EACCES || error == -EBUSY || error == -EHOSTUNREACH;
    return out_of_reach && watch->synced && watch->pidfd >= 0;
}

static enum unmount_outcome await_close(const struct daemon_watch *watch,
                                        const struct mount_entry *mount)
{
    if (watch->dead && watch->writes)
        complain(mount->image, "its daemon had died; the next mount recovers it");
    if (watch->dead)
        return CLOSED;
    if (mount->has_twin || !await_exit(watch, mount->image))
        return STILL_OPEN;
    return !watch->writes || confirm_closed(watch, mount->image) ? CLOSED : FAILED;
}

static enum unmount_outcome unmount_and_wait(struct mount_entry *mount)
{
    const struct daemon_watch watch = start_watch(mount);
    enum unmount_outcome outcome = unmount(mount, 0);
    /* A twin that is a propagated copy has gone with it. */
    struct mount_entry twin;
    if (outcome == STILL_OPEN && mount->has_twin)
        mount->has_twin = mount_table_find_device(mount->device, 0, &twin) == 0 &&
                          strcmp(twin.image, mount->image) == 0;
    if (outcome == STILL_OPEN)
        outcome = await_close(&watch, mount);
    end_watch(&watch);
    return outcome;
}

static bool find_mount(const char *given, struct mount_entry *out)
{
    const int error = mount_table_find_directory(given, out);
    if (error == 0)
        return true;
    if (mount_table_find_image(given, out) < 0) {
        mount_table_complain(given, error);
    } else if (!mount_table_reaches(out)) {
        complain(given, "another mount covers it on %s; unmount that first", out->directory);
    } else {
        return true;
    }
    return false;
}

static void complain_of_busy(const struct mount_entry *mount)
{
    complain(mount->directory, "is busy; end the programs that use it, which 'fuser -vm' lists");
}

static int run(const struct arguments *arguments)
{
    struct mount_entry mount;
    if (!find_mount(arguments->operands[0], &mount))
        return EXIT_FAILURE;
    const enum unmount_outcome outcome = unmount_and_wait(&mount);
    if (outcome == BUSY)
        complain_of_busy(&mount);
    if (outcome == STILL_OPEN && mount.has_twin)
        complain(mount.image, "is still open; unmount its bind mounts too");
    return outcome == CLOSED ? EXIT_SUCCESS : EXIT_FAILURE;
}

/* A lazy or forced unmount is for a daemon that may not answer, so it is not asked or awaited. */
static int run_helper(const struct arguments *arguments)
{
    const char *const *flags = arguments->flags;
    struct mount_entry mount;
    if (!mount_table_enter(flags[NAMESPACE]) || !find_mount(arguments->operands[0], &mount))
        return HELPER_FAILURE;
    const int how = (flags[LAZY] != NULL ? MNT_DETACH : 0) | (flags[FORCE] != NULL ? MNT_FORCE : 0);
    const enum unmount_outcome outcome = how != 0 ? unmount(&mount, how) : unmount_and_wait(&mount);
    if (outcome == BUSY && flags[READ_ONLY] != NULL) {
        const struct mount_options options = {.server.flags = mount.flags | SERVER_READ_ONLY};
        return remount(mount.directory, &options) ? EXIT_SUCCESS : HELPER_FAILURE;
    }
    if (outcome == BUSY)
        complain_of_busy(&mount);
    if (outcome == BUSY || outcome == FAILED)
        return HELPER_FAILURE;
    if (flags[VERBOSE] != NULL) {
        image_show_name(mount.image);
        puts(outcome == CLOSED ? "unmounted and closed" : "unmounted");
    }
    return EXIT_SUCCESS;
}

const struct verb umount_verb = {
    .name = "umount",
    .summary = "Unmount, and return once the image is closed and safe to copy",
    .operands = {"DIR|IMAGE"},
    .run = run,
    .usage_status = EXIT_USAGE,
};

const struct verb umount_helper = {
    .name = "umount",
    .summary = "Unmount for umount(8), and wait until the image is closed",
    .operands = {"DIR|IMAGE"},
    .flags =
        {
            [LAZY] = {"lazy", 'l', NULL, "detach the mount now, and do not wait"},
            [FORCE] = {"force", 'f', NULL, "cut the daemon off first, and do not wait"},
            [READ_ONLY] = {"read-only", 'r', NULL, "if it is busy, remount it read-only"},
            [VERBOSE] = {"verbose", 'v', NULL, "say what was unmounted"},
            [NAMESPACE] = {"namespace", 'N', "FILE", "unmount in this mount namespace"},
            [NO_MTAB] = {"no-mtab", 'n', NULL, "ignored"},
            [TYPE] = {"types", 't', "TYPE", "ignored"},
        },
    .run = run_helper,
    .usage_status = HELPER_USAGE,
};
