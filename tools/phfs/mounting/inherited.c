#include "tools/phfs/mounting/inherited.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/major.h>
#include <poll.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "tools/arguments/arguments.h"
#include "tools/output/message.h"

enum {
    FUSE_DEVICE_MINOR = 229
};

int inherited_descriptor(const char *mount_point)
{
    const size_t length = strlen(INHERITED_PREFIX);
    uint64_t number = 0;
    struct stat status;
    if (strncmp(mount_point, INHERITED_PREFIX, length) != 0 ||
        !parse_number(mount_point + length, INT_MAX, &number))
        return -1;
    return fstat((int)number, &status) == 0 && S_ISDIR(status.st_mode) ? -1 : (int)number;
}

static const char *fault_of(int fd)
{
    struct stat status;
    struct pollfd connection = {.fd = fd};
    if (fstat(fd, &status) != 0)
        return "is not open";
    if (!S_ISCHR(status.st_mode) || status.st_rdev != makedev(MISC_MAJOR, FUSE_DEVICE_MINOR))
        return "is not a descriptor of /dev/fuse";
    if ((fcntl(fd, F_GETFL) & O_ACCMODE) != O_RDWR)
        return "is not open for both reading and writing";
    return poll(&connection, 1, 0) > 0 ? "has no mount" : NULL;
}

bool inherited_take(int fd, const char *mount_point, struct server_options *options)
{
    const char *fault = fault_of(fd);
    if (fault != NULL) {
        complain(mount_point, "%s; give a directory, or let 'apptainer --fusemount' run this",
                 fault);
        return false;
    }
    /* The maker may have left out default_permissions. Support for ACLs turns that on. */
    if (options->flags & SERVER_NOXATTR) {
        complain(mount_point, "with noxattr the kernel would check no permissions on a mount that "
                              "another program has made; leave that option out");
        return false;
    }
    if (options->flags & (SERVER_NOEXEC | SERVER_SYNC))
        complain(mount_point,
                 "warning: noexec and sync hold only if the mount's maker has set them");
    /* The server's threads sleep in read(). */
    (void)fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) & ~O_NONBLOCK);
    options->inherited = true;
    return true;
}
