#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "tools/output/message.h"
#include "tools/phfs/images/image.h"
#include "tools/phfs/images/mount_table.h"
#include "tools/phfs/mounting/daemon.h"
#include "tools/phfs/mounting/inherited.h"
#include "tools/phfs/mounting/remount.h"
#include "tools/phfs/verbs/verbs.h"

enum {
    OPTIONS,
    FOREGROUND,
};

/* The helper's, after OPTIONS. */
enum {
    SLOPPY = OPTIONS + 1,
    FAKE,
    NO_MTAB,
    VERBOSE,
    NAMESPACE,
    TYPE,
};

struct mount_request {
    struct mount_options options;
    bool foreground;
    bool falls_back; /* to read-only, if the image cannot be written */
    bool unrecorded;
    bool verbose;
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

/*
 * A second reader could open the image, and would hide the first mount. 'mount -a' skips what is
 * mounted, but cannot recognise a name that the mount table shows without its secrets.
 */
static bool is_there_already(const char *image, const char *directory, bool *is_fine)
{
    char source[PATH_MAX];
    struct mount_entry mount;
    if (mount_table_find_directory(directory, &mount) < 0 ||
        mount_table_source_of(image, source) < 0 || strcmp(source, mount.image) != 0)
        return false;
    *is_fine = device_kind_of(image) != DEVICE_LOCAL && strcmp(image, source) != 0;
    if (!*is_fine)
        complain(image, "is already mounted on %s", directory);
    return true;
}

/* By its device, its filesystem, its mode or the immutable flag. */
static bool is_write_protected(const char *image)
{
    struct stat status;
    if (device_kind_of(image) != DEVICE_LOCAL || stat(image, &status) != 0)
        return false;
    if (access(image, W_OK) != 0)
        return errno == EROFS || errno == EACCES || errno == EPERM;
    const int fd = S_ISBLK(status.st_mode) ? open(image, O_RDONLY | O_NONBLOCK | O_CLOEXEC) : -1;
    if (fd < 0)
        return false;
    int is_protected = 0;
    const bool known = ioctl(fd, BLKROGET, &is_protected) == 0;
    close(fd);
    return known && is_protected != 0;
}

static bool mount_anew(const char *image, const char *given, struct mount_request *request)
{
    char directory[PATH_MAX];
    bool is_fine = false;
    const int connection = inherited_descriptor(given);
    if (connection >= 0) {
        snprintf(directory, sizeof directory, INHERITED_PREFIX "%d", connection);
        request->unrecorded = true;
        if (!inherited_take(connection, given, &request->options.server))
            return false;
    } else if (!resolve_mount_point(given, directory) || !fuse_is_usable()) {
        return false;
    } else if (is_there_already(image, directory, &is_fine)) {
        return is_fine;
    }
    const bool fell_back = request->falls_back && !request->options.volume.store.read_only &&
                           is_write_protected(image);
    if (fell_back || device_is_read_only(image)) {
        request->options.server.flags |= SERVER_READ_ONLY;
        request->options.volume.store.read_only = true;
    }
    if (!daemon_run(image, directory, &request->options, !request->foreground))
        return false;
    if (fell_back)
        complain(image, "warning: is write-protected, so it is mounted read-only");
    if (!request->foreground && !request->unrecorded)
        mount_table_record(directory,
                           request->options.needs_network || device_kind_of(image) != DEVICE_LOCAL);
    if (request->verbose) {
        image_show_name(image);
        puts(request->options.volume.store.read_only ? "mounted read-only" : "mounted");
    }
    return true;
}

static bool perform(const struct arguments *arguments, struct mount_request *request)
{
    const char *directory = arguments->operands[1];
    if (request->options.remount)
        return remount(directory, &request->options);
    char *image = hide_secrets((char *)arguments->operands[0]);
    if (image == NULL)
        complain(NULL, "out of memory");
    const bool done = image != NULL && mount_anew(image, directory, request);
    free(image);
    return done;
}

static void more_help(void)
{
    puts("\nDIR may be /dev/fd/N: a FUSE mount that Apptainer's --fusemount has made.");
    mount_options_help();
}

static int run(const struct arguments *arguments)
{
    struct mount_request request = {.foreground = arguments->flags[FOREGROUND] != NULL};
    if (!mount_options_parse(arguments->list, MOUNT_BY_HAND, &request.options))
        return EXIT_USAGE;
    return perform(arguments, &request) ? EXIT_SUCCESS : EXIT_FAILURE;
}

static bool is_missing(const char *image)
{
    return device_kind_of(image) == DEVICE_LOCAL && access(image, F_OK) != 0 && errno == ENOENT;
}

static int run_helper(const struct arguments *arguments)
{
    const char *const *flags = arguments->flags;
    struct mount_request request = {.falls_back = true,
                                    .unrecorded = flags[NO_MTAB] != NULL,
                                    .verbose = flags[VERBOSE] != NULL};
    const enum mount_caller caller =
        flags[SLOPPY] != NULL ? MOUNT_BY_SYSTEM_SLOPPILY : MOUNT_BY_SYSTEM;
    if (!mount_options_parse(arguments->list, caller, &request.options))
        return HELPER_USAGE;
    if (!mount_table_enter(flags[NAMESPACE]))
        return HELPER_FAILURE;
    const bool may_skip = request.options.may_be_missing && !request.options.remount;
    if (flags[FAKE] != NULL || (may_skip && is_missing(arguments->operands[0])))
        return EXIT_SUCCESS;
    return perform(arguments, &request) ? EXIT_SUCCESS : HELPER_FAILURE;
}

const struct verb mount_verb = {
    .name = "mount",
    .summary = "Mount an image, and return once it is usable",
    .operands = {"IMAGE", "DIR"},
    .flags =
        {
            [OPTIONS] = {"options", 'o', "LIST", "mount options, separated by commas"},
            [FOREGROUND] = {"foreground", 'f', NULL,
                            "stay until unmounted, and log to standard error"},
        },
    .more_help = more_help,
    .run = run,
    .usage_status = EXIT_USAGE,
};

const struct verb mount_helper = {
    .name = "mount",
    .summary = "Mount an image for mount(8); root's mounts start with allow_other,suid,dev",
    .operands = {"IMAGE", "DIR"},
    .flags =
        {
            [OPTIONS] = {"options", 'o', "LIST", "mount options, separated by commas"},
            [SLOPPY] = {"sloppy", 's', NULL, "pass over unknown mount options"},
            [FAKE] = {"fake", 'f', NULL, "check the options, and mount nothing"},
            [NO_MTAB] = {"no-mtab", 'n', NULL, "record nothing in /run/mount/utab"},
            [VERBOSE] = {"verbose", 'v', NULL, "say what was mounted"},
            [NAMESPACE] = {"namespace", 'N', "FILE", "mount in this mount namespace"},
            [TYPE] = {"types", 't', "TYPE", "ignored"},
        },
    .more_help = mount_options_help,
    .run = run_helper,
    .usage_status = HELPER_USAGE,
};
