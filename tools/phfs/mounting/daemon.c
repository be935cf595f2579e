#include "tools/phfs/mounting/daemon.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/vfs.h>
#include <sys/wait.h>
#include <syslog.h>
#include <unistd.h>

#include "engine/base/assertion.h"
#include "tools/output/message.h"
#include "tools/phfs/images/holder.h"
#include "tools/phfs/images/image.h"
#include "tools/phfs/images/mount_table.h"
#include "tools/phfs/mounting/detach.h"
#include "tools/phfs/mounting/inherited.h"

enum {
    READY_FD = STDERR_FILENO + 1, /* where a daemon keeps the pipe to the process that started it */
    INHERITED_FD,                 /* and the connection of an inherited mount */
};

struct daemon {
    struct image_handle image;
    const struct mount_options *options;
    const char *directory;
    bool background;
    char source[PATH_MAX];
    char inherited_path[32];
};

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

/*
 * Lets go of the terminal and the working directory, and tells the parent that the mount exists.
 * The new session must wait until now: while an automount is under way, the kernel lets only the
 * automounter's process group through the mount point.
 */
static int detach(struct daemon *daemon)
{
    const int null = open("/dev/null", O_RDWR | O_CLOEXEC);
    if (null < 0)
        return -errno;
    int error = setsid() >= 0 && chdir("/") == 0 ? 0 : -errno;
    if (error == 0) {
        openlog("phfs", LOG_PID, LOG_DAEMON);
        server_use_syslog();
        daemon->image.output = IMAGE_SYSLOG;
        for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
            dup2(null, fd);
        syslog(LOG_INFO, "%s: mounted on %s", daemon->source, daemon->directory);
        error = write(READY_FD, "", 1) == 1 ? 0 : -errno;
        close(READY_FD);
    }
    close(null);
    return error;
}

static int open_image(struct daemon *daemon)
{
    struct image_handle *image = &daemon->image;
    const struct mount_options *options = daemon->options;
    const enum device_mode mode = options->volume.store.read_only ? DEVICE_READ : DEVICE_WRITE;
    if (device_kind_of(image->name) == DEVICE_RBD)
        block_stop_signals(); /* librados starts threads too */
    image->cache_directory = options->disk_cache;
    image->cache_bytes = options->disk_cache_bytes;
    int error = image_open_device(image, mode, options->direct);
    if (error == 0)
        error = image_explain(image, mount_table_source_of(image->name, daemon->source),
                              "resolve its path");
    if (error < 0)
        return error;
    /* Before the store starts its threads, which inherit the mask. */
    block_stop_signals();
    return image_open_volume(image, options->volume);
}

static void unmount(const struct server *server, const struct reporter *reporter)
{
    holder_announce_closing();
    detach_own_mounts(server, reporter);
}

/* The daemon's whole life. */
static int serve(struct daemon *daemon)
{
    struct image_handle *image = &daemon->image;
    struct server_options options = daemon->options->server;
    options.source = daemon->source;
    options.reporter = image_reporter(image);
    options.unmount = unmount;
    struct server *server = NULL;
    int error = open_image(daemon);
    if (error == 0)
        error = server_mount(image->volume, daemon->directory, &options, &server);
    if (error == 0 && daemon->background)
        error = image_explain(image, detach(daemon), "go into the background");
    if (error == 0)
        error = image_explain(image, server_run(server), "serve it");
    holder_announce_closing();
    server_destroy(server);
    error = first_error(error, image_close(image));
    if (error == 0 && daemon->background)
        syslog(LOG_INFO, "%s: unmounted and closed", daemon->source);
    return error;
}

/* A daemon that kept its starter's descriptors would keep that one's pipes and locks alive. */
static int serve_as_child(struct daemon *daemon, int ready)
{
    const bool inherited = daemon->options->server.inherited;
    /* First out of the way, since it may have either number. */
    const int connection = inherited ? fcntl(inherited_descriptor(daemon->directory),
                                             F_DUPFD_CLOEXEC, INHERITED_FD + 1)
                                     : 0;
    if (connection < 0 || dup2(ready, READY_FD) < 0 || fcntl(READY_FD, F_SETFD, FD_CLOEXEC) != 0 ||
        (inherited && dup3(connection, INHERITED_FD, O_CLOEXEC) < 0))
        return image_explain(&daemon->image, -errno, "start a daemon");
    closefrom(inherited ? INHERITED_FD + 1 : READY_FD + 1);
    if (inherited) {
        snprintf(daemon->inherited_path, sizeof daemon->inherited_path, INHERITED_PREFIX "%d",
                 INHERITED_FD);
        daemon->directory = daemon->inherited_path;
    }
    return serve(daemon);
}

static bool await_child(const struct daemon *daemon, pid_t child, int ready)
{
    char byte;
    if (TEMP_FAILURE_RETRY(read(ready, &byte, 1)) == 1) {
        /* This returns only once the kernel and the daemon have finished their handshake. */
        struct statfs filesystem;
        if (daemon->options->server.inherited || statfs(daemon->directory, &filesystem) == 0)
            return true;
        complain(daemon->directory, "the new mount does not answer: %s; see the system log",
                 strerror(errno));
        return false;
    }
    /* A daemon that exits by itself has said why. */
    int status = 0;
    if (waitpid(child, &status, 0) == child && WIFSIGNALED(status))
        complain(daemon->image.name,
                 "the daemon died while starting (%s); run 'phfs fsck -n' on it",
                 strsignal(WTERMSIG(status)));
    return false;
}

/* The store's threads would not survive a fork, so the child opens the image. */
static bool serve_in_background(struct daemon *daemon)
{
    int ready[2] = {-1, -1};
    const pid_t child = pipe2(ready, O_CLOEXEC) == 0 ? fork() : -1;
    if (child == 0) {
        close(ready[0]);
        exit(serve_as_child(daemon, ready[1]) < 0 ? EXIT_FAILURE : EXIT_SUCCESS);
    }
    if (child < 0)
        image_explain(&daemon->image, -errno, "start a daemon");
    close(ready[1]);
    const bool mounted = child > 0 && await_child(daemon, child, ready[0]);
    close(ready[0]);
    return mounted;
}

bool daemon_run(const char *image, const char *directory, const struct mount_options *options,
                bool background)
{
    ASSERT(directory[0] == '/');
    struct daemon daemon = {
        .image.name = image, .options = options, .directory = directory, .background = background};
    return background ? serve_in_background(&daemon) : serve(&daemon) == 0;
}
