#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <sys/wait.h>
#include <syslog.h>
#include <unistd.h>

#include "tools/phfs/holder.h"
#include "tools/phfs/image.h"
#include "tools/phfs/message.h"
#include "tools/phfs/mount_options.h"
#include "tools/phfs/verbs.h"

enum {
    FOREGROUND,
    OPTIONS,
};

enum {
    READY_FD = STDERR_FILENO + 1 /* where a daemon keeps the pipe to the process that started it */
};

struct mount {
    struct image image;
    struct mount_options options;
    bool background;
    char source[PATH_MAX];
    char directory[PATH_MAX];
};

static bool resolve_mount_point(const char *given, char resolved[PATH_MAX])
{
    struct stat status;
    struct statfs filesystem; /* unlike stat(), never answered from the cache of a dead mount */
    if (statfs(given, &filesystem) != 0 || stat(given, &status) != 0 ||
        realpath(given, resolved) == NULL) {
        if (errno == ENOTCONN)
            complain(given, "holds a mount whose daemon is dead; run 'phfs umount' on it first");
        else
            complain(given, "%s; the mount point must be an existing directory", strerror(errno));
        return false;
    }
    if (!S_ISDIR(status.st_mode)) {
        complain(given, "is not a directory; the mount point must be one");
        return false;
    }
    if (geteuid() != 0 && access(resolved, W_OK) != 0) {
        complain(given, "%s; mount on a directory that you can write to", strerror(errno));
        return false;
    }
    return true;
}

static bool fuse_is_usable(void)
{
    const int fd = open("/dev/fuse", O_RDWR | O_CLOEXEC);
    if (fd < 0) {
        complain("/dev/fuse", "%s; %s", strerror(errno),
                 errno == EACCES ? "mount as root, or have its mode set to 666"
                                 : "run 'modprobe fuse', or pass the device into the container");
        return false;
    }
    close(fd);
    return true;
}

/* They wait for server_run(), so that none interrupts the opening or closing of the image. */
static void block_stop_signals(void)
{
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGHUP);
    sigaddset(&signals, SIGPIPE);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
}

/* Lets go of the terminal and the working directory, and tells the parent that the mount exists. */
static int detach(struct mount *mount)
{
    const int null = open("/dev/null", O_RDWR | O_CLOEXEC);
    if (null < 0)
        return -errno;
    int error = chdir("/") == 0 ? 0 : -errno;
    if (error == 0) {
        openlog("phfs", LOG_PID, LOG_DAEMON);
        server_use_syslog();
        mount->image.voice = IMAGE_SYSLOG;
        for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
            dup2(null, fd);
        error = write(READY_FD, "", 1) == 1 ? 0 : -errno;
        close(READY_FD);
    }
    close(null);
    return error;
}

static int open_image(struct mount *mount)
{
    struct image *image = &mount->image;
    const struct mount_options *options = &mount->options;
    const enum device_mode mode = options->volume.store.read_only ? DEVICE_READ : DEVICE_WRITE;
    const enum device_kind kind = device_kind_of(image->name);
    if (kind == DEVICE_RBD)
        block_stop_signals(); /* librados starts threads too */
    image->cache_directory = options->disk_cache;
    image->cache_bytes = options->disk_cache_bytes;
    const int error = image_open_device(image, mode, options->direct);
    if (error < 0)
        return error;
    if (kind != DEVICE_LOCAL)
        snprintf(mount->source, sizeof mount->source, "%s", device_label_of(image->name).text);
    else if (realpath(image->name, mount->source) == NULL)
        return image_explain(image, -errno, "resolve its path");
    /* Before the store starts its threads, which inherit the mask. */
    block_stop_signals();
    return image_open_volume(image, options->volume);
}

/* The daemon's whole life. */
static int serve(struct mount *mount)
{
    struct image *image = &mount->image;
    struct server_options options = mount->options.server;
    options.source = mount->source;
    options.reporter = image_reporter(image);
    struct server *server = NULL;
    int error = open_image(mount);
    if (error == 0)
        error = server_mount(image->volume, mount->directory, &options, &server);
    if (error == 0 && mount->background)
        error = image_explain(image, detach(mount), "go into the background");
    if (error == 0)
        error = image_explain(image, server_run(server), "serve it");
    holder_announce_closing();
    server_destroy(server);
    error = first_error(error, image_close(image));
    return error < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}

/* A daemon that kept its starter's descriptors would keep that one's pipes and locks alive. */
static int become_daemon(struct mount *mount, int ready)
{
    if (setsid() < 0 || dup2(ready, READY_FD) < 0 || fcntl(READY_FD, F_SETFD, FD_CLOEXEC) != 0) {
        complain(mount->image.name, "cannot start a daemon: %s", strerror(errno));
        return EXIT_FAILURE;
    }
    closefrom(READY_FD + 1);
    return serve(mount);
}

static int await_daemon(const struct mount *mount, pid_t daemon, int ready)
{
    char byte;
    if (TEMP_FAILURE_RETRY(read(ready, &byte, 1)) == 1) {
        /* This returns only once the kernel and the daemon have finished their handshake. */
        struct statfs filesystem;
        if (statfs(mount->directory, &filesystem) == 0)
            return EXIT_SUCCESS;
        complain(mount->directory, "the new mount does not answer: %s; see the system log",
                 strerror(errno));
        return EXIT_FAILURE;
    }
    /* A daemon that exits by itself has said why. */
    int status = 0;
    if (waitpid(daemon, &status, 0) == daemon && WIFSIGNALED(status))
        complain(mount->image.name, "the daemon died while starting (%s); run 'phfs fsck -n' on it",
                 strsignal(WTERMSIG(status)));
    return EXIT_FAILURE;
}

/* The store's threads would not survive a fork, so the child opens the image. */
static int serve_in_background(struct mount *mount)
{
    int ready[2] = {-1, -1};
    const pid_t daemon = pipe2(ready, O_CLOEXEC) == 0 ? fork() : -1;
    if (daemon == 0) {
        close(ready[0]);
        return become_daemon(mount, ready[1]);
    }
    if (daemon < 0)
        complain(mount->image.name, "cannot start a daemon: %s", strerror(errno));
    close(ready[1]);
    const int status = daemon > 0 ? await_daemon(mount, daemon, ready[0]) : EXIT_FAILURE;
    close(ready[0]);
    return status;
}

/* Any user can read the command line of a daemon. Returns a copy of the word as it was. */
static char *hide_secrets(char *word)
{
    char *copy = strdup(word);
    if (copy != NULL && device_kind_of(copy) != DEVICE_LOCAL) {
        memset(word, 0, strlen(copy));
        snprintf(word, strlen(copy) + 1, "%s", device_label_of(copy).text);
    }
    return copy;
}

static int start(struct mount *mount, const char *given)
{
    char *name = hide_secrets((char *)given);
    if (name == NULL) {
        complain(NULL, "out of memory");
        return EXIT_FAILURE;
    }
    mount->image.name = name;
    /* As mount(8) treats a write-protected disk. */
    if (device_is_read_only(name)) {
        mount->options.server.flags |= SERVER_READ_ONLY;
        mount->options.volume.store.read_only = true;
    }
    const int status = mount->background ? serve_in_background(mount) : serve(mount);
    free(name);
    return status;
}

static int run(const struct arguments *arguments)
{
    struct mount mount = {.background = arguments->flags[FOREGROUND] == NULL};
    if (!mount_options_parse(arguments->list, &mount.options))
        return EXIT_USAGE;
    if (!resolve_mount_point(arguments->operands[1], mount.directory) || !fuse_is_usable())
        return EXIT_FAILURE;
    return start(&mount, arguments->operands[0]);
}

const struct verb mount_verb = {
    .name = "mount",
    .summary = "Mount an image, and return once it is usable",
    .operands = {"IMAGE", "DIR"},
    .flags =
        {
            [FOREGROUND] = {"foreground", 'f', NULL,
                            "stay until unmounted, and log to standard error"},
            [OPTIONS] = {"options", 'o', "LIST", "mount options, separated by commas"},
        },
    .more_help = mount_options_help,
    .run = run,
    .usage_status = EXIT_USAGE,
};
