/* The session: what is agreed with the kernel, and mounting. */
#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <syslog.h>
#include <unistd.h>

#include "engine/base/assertion.h"
#include "fs/fuse/adapter.h"

enum {
    WRITE_MAX = 1 << 20, /* the longest write that the volume makes atomic */
    BACKGROUND_MAX = 64,
    READAHEAD_KIB = 1024,
    HEAP_BUFFER_MAX = 4 << 20,
};

/*
 * The set replaces libfuse's defaults, and these are left out on purpose:
 * - ATOMIC_O_TRUNC: O_TRUNC would travel in an `open` that is never sent.
 * - WRITEBACK_CACHE: a write that has returned must survive the daemon's death.
 * - HANDLE_KILLPRIV: unlike its successor, it does not tell when the setuid bits must go.
 * - AUTO_INVAL_DATA: nothing changes behind the kernel, and checking costs round trips.
 * - POSIX_LOCKS and FLOCK_LOCKS: the kernel's own locks are right for a local filesystem.
 * - READDIRPLUS_AUTO: listing.c decides which entries come with their inodes.
 */
static const uint32_t wanted_capabilities =
    FUSE_CAP_ASYNC_READ | FUSE_CAP_ASYNC_DIO | FUSE_CAP_PARALLEL_DIROPS | FUSE_CAP_READDIRPLUS |
    FUSE_CAP_CACHE_SYMLINKS | FUSE_CAP_POSIX_ACL | FUSE_CAP_DONT_MASK | FUSE_CAP_IOCTL_DIR;

static void on_init(void *context, struct fuse_conn_info *connection)
{
    struct server *server = context;
    server->kernel_capabilities = connection->capable;
    connection->want = connection->capable & wanted_capabilities;
    if (server->options.flags & SERVER_NOXATTR)
        connection->want &= ~(uint32_t)FUSE_CAP_POSIX_ACL;
#ifdef FUSE_CAP_HANDLE_KILLPRIV_V2
    if (server->handshake.kills_privileges)
        connection->want |= connection->capable & FUSE_CAP_HANDLE_KILLPRIV_V2;
#endif
    connection->max_write = WRITE_MAX;
    connection->max_readahead = READAHEAD_KIB << 10;
    connection->max_background = BACKGROUND_MAX;
    connection->time_gran = 1;
}

/* The caller frees `text`, also on failure. */
static int format_options(const struct server_options *options, char **text)
{
    static const struct {
        uint32_t flag;
        const char *name;
    } names[] = {
        {SERVER_READ_ONLY, "ro"},  {SERVER_ALLOW_OTHER, "allow_other"},
        {SERVER_SUID, "suid"},     {SERVER_DEV, "dev"},
        {SERVER_SYNC, "sync"},     {SERVER_DIRSYNC, "dirsync"},
        {SERVER_NOEXEC, "noexec"}, {SERVER_NOATIME, "noatime"},
    };
    char *source = NULL;
    if (asprintf(&source, "fsname=%s", options->source) < 0)
        return -ENOMEM;
    int failed = fuse_opt_add_opt(text, "subtype=phfs,default_permissions");
    failed |= fuse_opt_add_opt_escaped(text, source);
    free(source);
    for (size_t i = 0; i < sizeof names / sizeof names[0]; i++) {
        if (options->flags & names[i].flag)
            failed |= fuse_opt_add_opt(text, names[i].name);
    }
    return failed != 0 ? -ENOMEM : 0;
}

static int create_session(struct server *server)
{
    struct fuse_lowlevel_ops ops = {.init = on_init};
    adapter_add_names(&ops);
    adapter_add_nameless(&ops);
    adapter_add_reading(&ops);
    adapter_add_listing(&ops);
    adapter_add_attributes(&ops);
    if (!(server->options.flags & SERVER_NOXATTR))
        adapter_add_xattrs(&ops);
    adapter_add_contents(&ops);
    adapter_add_status(&ops);

    char *text = NULL;
    int error = format_options(&server->options, &text);
    if (error == 0) {
        char *words[] = {"phfs", "-o", text, NULL};
        struct fuse_args arguments = FUSE_ARGS_INIT(3, words);
        server->session = fuse_session_new(&arguments, &ops, sizeof ops, server);
        fuse_opt_free_args(&arguments);
        error = server->session != NULL ? 0 : -EINVAL;
    }
    free(text);
    return error;
}

/* libfuse and fusermount3 explain a failure only on standard error. This keeps their first line. */
static int attach(struct server *server, const char *directory, char *cause, size_t capacity)
{
    const int capture = memfd_create("stderr", MFD_CLOEXEC);
    const int original = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0);
    const bool captured = capture >= 0 && original >= 0 && dup2(capture, STDERR_FILENO) >= 0;
    int error = create_session(server);
    if (error == 0 && fuse_session_mount(server->session, directory) != 0)
        error = -EIO;
    struct statx mount;
    if (error == 0 && !server->options.inherited &&
        statx(AT_FDCWD, directory, AT_STATX_DONT_SYNC, 0, &mount) == 0)
        server->device = makedev(mount.stx_dev_major, mount.stx_dev_minor);
    if (error == 0)
        error = adapter_mend_handshake(server->session);
    if (captured) {
        dup2(original, STDERR_FILENO);
        if (pread(capture, cause, capacity - 1, 0) > 0)
            cause[strcspn(cause, "\n")] = '\0';
    }
    if (capture >= 0)
        close(capture);
    if (original >= 0)
        close(original);
    return error;
}

/*
 * The protocol can only lower the kernel's 128 KiB of readahead, which is too little to keep a
 * device busy. Root can raise it for this one mount; for others it stays.
 */
static void raise_readahead(dev_t device)
{
    char path[64];
    if (geteuid() != 0 || device == 0 || major(device) != 0)
        return;
    snprintf(path, sizeof path, "/sys/class/bdi/0:%u/read_ahead_kb", minor(device));
    const int fd = open(path, O_WRONLY | O_CLOEXEC);
    if (fd >= 0) {
        dprintf(fd, "%d", READAHEAD_KIB);
        close(fd);
    }
}

int server_mount(struct volume *volume, const char *directory, const struct server_options *options,
                 struct server **out)
{
    ASSERT(directory[0] == '/');
    char cause[256] = "";
    struct server *server = calloc(1, sizeof *server);
    int error = -ENOMEM;
    if (server != NULL) {
        server->volume = volume;
        server->options = *options;
        server->handshake.kills_privileges = !(options->flags & SERVER_NOXATTR);
        handover_init(&server->handover);
        adapter_init_collectors(server);
        error = attach(server, directory, cause, sizeof cause);
    }
    if (error < 0) {
        report(&options->reporter, "cannot mount on %s: %s", directory,
               cause[0] != '\0' ? cause : error_text(error));
        server_destroy(server);
        return error;
    }
    raise_readahead(server->device);
    *out = server;
    return 0;
}

bool adapter_is_connected(const struct server *server)
{
    struct pollfd connection = {.fd = fuse_session_fd(server->session)};
    return connection.fd >= 0 && TEMP_FAILURE_RETRY(poll(&connection, 1, 0)) == 0;
}

dev_t server_device(const struct server *server)
{
    return adapter_is_connected(server) ? server->device : 0;
}

static void unmount(struct server *server)
{
    if (!server->unmounted && adapter_is_connected(server))
        server->options.unmount(server, &server->options.reporter);
    server->unmounted = true;
}

static int wind_down(struct server *server)
{
    const int error = adapter_collect_all(server);
    if (error < 0)
        report(&server->options.reporter, "stores to shared mappings may be lost: %s",
               error_text(error));
    unmount(server);
    return error;
}

/* A signal that the caller had blocked, to keep it from a half-open volume, is taken here. */
int server_run(struct server *server)
{
    /* Each large read or write takes buffers, which must not be mapped anew every time. */
    mallopt(M_MMAP_THRESHOLD, HEAP_BUFFER_MAX);
    mallopt(M_TRIM_THRESHOLD, 2 * HEAP_BUFFER_MAX);
    return adapter_loop(server, wind_down);
}

/*
 * Only fuse_session_unmount() frees libfuse's copy of the path, and it unmounts that path unless
 * the connection polls as broken. So a broken pipe takes the connection's place first.
 */
static void disconnect(struct fuse_session *session)
{
    int ends[2];
    if (fuse_session_fd(session) < 0 || pipe2(ends, O_CLOEXEC) != 0)
        return;
    close(ends[0]);
    if (dup3(ends[1], fuse_session_fd(session), O_CLOEXEC) >= 0)
        fuse_session_unmount(session);
    close(ends[1]);
}

void server_destroy(struct server *server)
{
    if (server == NULL)
        return;
    if (server->session != NULL) {
        unmount(server);
        disconnect(server->session);
        fuse_session_destroy(server->session);
    }
    adapter_destroy_collectors(server);
    free(server);
}

/* libfuse's levels are syslog's. */
__attribute__((format(printf, 2, 0))) static void
log_to_syslog(enum fuse_log_level level, const char *format, va_list arguments)
{
    vsyslog((int)level, format, arguments);
}

void server_use_syslog(void)
{
    fuse_set_log_func(log_to_syslog);
}
