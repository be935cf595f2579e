#include "engine/device/local/find.h"

#include <dirent.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/sysmacros.h>
#include <unistd.h>

enum {
    TO_READ = O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY,
    SYSFS_SECTOR = 512,
};

void sysfs_path(uint64_t device, const char *name, char path[PATH_MAX])
{
    snprintf(path, PATH_MAX, "/sys/dev/block/%u:%u/%.1024s", major(device), minor(device), name);
}

bool sysfs_text(uint64_t device, const char *name, char text[PATH_MAX])
{
    char path[PATH_MAX];
    sysfs_path(device, name, path);
    const int fd = open(path, TO_READ);
    const ssize_t length = fd >= 0 ? read(fd, text, PATH_MAX) : 0;
    if (fd >= 0)
        (void)close(fd);
    text[length > 0 ? length - 1 : 0] = '\0';
    return length > 0;
}

uint64_t sysfs_device(uint64_t device, const char *name)
{
    char text[PATH_MAX];
    char *colon = NULL;
    sysfs_text(device, name, text);
    const uint32_t high = (uint32_t)strtoul(text, &colon, 10);
    return *colon == ':' ? makedev(high, (uint32_t)strtoul(colon + 1, NULL, 10)) : 0;
}

bool sysfs_partition(uint64_t device, uint64_t *offset, uint64_t *length)
{
    char text[PATH_MAX];
    if (!sysfs_text(device, "start", text))
        return false;
    *offset = strtoull(text, NULL, 10) * SYSFS_SECTOR;
    sysfs_text(device, "size", text);
    *length = strtoull(text, NULL, 10) * SYSFS_SECTOR;
    return true;
}

bool path_of(int fd, char path[PATH_MAX])
{
    char link[32];
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    const ssize_t length = readlink(link, path, PATH_MAX - 1);
    path[length > 0 ? length : 0] = '\0';
    return length > 0;
}

/* An inode of 0 asks for a block device. No server is asked, since it may hang. */
static bool leads_to(int directory, const char *path, uint64_t device, uint64_t inode)
{
    struct statx status;
    if (statx(directory, path, AT_STATX_DONT_SYNC | AT_EMPTY_PATH, STATX_TYPE | STATX_INO,
              &status) < 0)
        return false;
    if (inode == 0)
        return S_ISBLK(status.stx_mode) &&
               makedev(status.stx_rdev_major, status.stx_rdev_minor) == device;
    return S_ISREG(status.stx_mode) && status.stx_ino == inode &&
           makedev(status.stx_dev_major, status.stx_dev_minor) == device;
}

static int open_if_it_is(int directory, const char *path, uint64_t device, uint64_t inode)
{
    const int fd = leads_to(directory, path, device, inode) ? openat(directory, path, TO_READ) : -1;
    if (fd < 0 || leads_to(fd, "", device, inode))
        return fd;
    (void)close(fd);
    return -1;
}

int find_device(uint64_t device)
{
    char text[PATH_MAX];
    char path[PATH_MAX];
    sysfs_text(device, "uevent", text);
    const char *name = strstr(text, "DEVNAME=");
    if (name == NULL)
        return -1;
    name += strlen("DEVNAME=");
    snprintf(path, sizeof path, "/dev/%.*s", (int)strcspn(name, "\n"), name);
    return open_if_it_is(AT_FDCWD, path, device, 0);
}

static int find_in_process(const char *process, uint64_t device, uint64_t inode)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "/proc/%s/fd", process);
    DIR *files = opendir(path);
    if (files == NULL)
        return -1;
    int fd = -1;
    for (const struct dirent *file; fd < 0 && (file = readdir(files)) != NULL;)
        fd = open_if_it_is(dirfd(files), file->d_name, device, inode);
    closedir(files);
    return fd;
}

int find_file(const char *path, uint64_t device, uint64_t inode)
{
    int fd = open_if_it_is(AT_FDCWD, path, device, inode);
    DIR *processes = fd < 0 ? opendir("/proc") : NULL;
    if (processes == NULL)
        return fd;
    for (const struct dirent *process; fd < 0 && (process = readdir(processes)) != NULL;)
        if (process->d_name[0] >= '1' && process->d_name[0] <= '9')
            fd = find_in_process(process->d_name, device, inode);
    closedir(processes);
    return fd;
}

/* The table of mounts writes awkward bytes as a backslash and three octal digits. */
static char *unescape(char *text)
{
    char *to = text;
    for (const char *from = text; *from != '\0'; to++) {
        const bool escaped = *from == '\\' && strspn(from + 1, "01234567") >= 3;
        *to =
            (char)(escaped ? (from[1] - '0') << 6 | (from[2] - '0') << 3 | (from[3] - '0') : *from);
        from += escaped ? 4 : 1;
    }
    *to = '\0';
    return text;
}

/* An overlay shows the real file's time of birth, and mostly its inode number. */
static int open_if_real(const char *path, const struct statx *shown)
{
    struct statx real;
    if (statx(AT_FDCWD, path, AT_SYMLINK_NOFOLLOW, STATX_INO | STATX_BTIME, &real) < 0)
        return -1;
    const uint64_t device = makedev(real.stx_dev_major, real.stx_dev_minor);
    const bool same = (real.stx_mask & shown->stx_mask & STATX_BTIME) != 0
                          ? real.stx_btime.tv_sec == shown->stx_btime.tv_sec &&
                                real.stx_btime.tv_nsec == shown->stx_btime.tv_nsec
                          : real.stx_ino == shown->stx_ino;
    return same && real.stx_mnt_id != shown->stx_mnt_id
               ? open_if_it_is(AT_FDCWD, path, device, real.stx_ino)
               : -1;
}

/* `line` describes the overlay's mount, as in /proc/self/mountinfo. */
static int search_layers(char *line, const char *path, const struct statx *shown)
{
    char *options = strrchr(line, ' ');
    for (uint32_t field = 0; field < 3; field++)
        strsep(&line, " ");
    char *root = strsep(&line, " ");
    char *top = strsep(&line, " ");
    if (line == NULL || options == NULL)
        return -1;
    const size_t skip = strlen(unescape(top));
    if (strncmp(path, top, skip) != 0)
        return -1;
    unescape(root);
    int fd = -1;
    /* The upper directory comes last, and wins. */
    for (char *option; (option = strsep(&options, ",\n")) != NULL;) {
        const char *key = strsep(&option, "=");
        const bool upper = strcmp(key, "upperdir") == 0;
        if (!upper && strncmp(key, "lowerdir", strlen("lowerdir")) != 0)
            continue;
        for (char *layer; (upper || fd < 0) && (layer = strsep(&option, ":")) != NULL;) {
            char real[PATH_MAX];
            const int length = snprintf(real, sizeof real, "%s%s%s%s", unescape(layer), root,
                                        skip == 1 ? "/" : "", path + skip);
            const int found = length < PATH_MAX ? open_if_real(real, shown) : -1;
            if (found >= 0 && fd >= 0)
                (void)close(fd);
            fd = found >= 0 ? found : fd;
        }
    }
    return fd;
}

int find_under_overlay(int fd)
{
    struct statfs host;
    struct statx shown;
    char path[PATH_MAX];
    if (fstatfs(fd, &host) < 0 || host.f_type != OVERLAYFS_SUPER_MAGIC || !path_of(fd, path) ||
        statx(fd, "", AT_EMPTY_PATH, STATX_INO | STATX_BTIME | STATX_MNT_ID, &shown) < 0)
        return -1;
    FILE *mounts = fopen("/proc/self/mountinfo", "re");
    if (mounts == NULL)
        return -1;
    char *line = NULL;
    size_t capacity = 0;
    int real = -1;
    while (real < 0 && getline(&line, &capacity, mounts) > 0)
        if (strtoull(line, NULL, 10) == shown.stx_mnt_id)
            real = search_layers(line, path, &shown);
    free(line);
    (void)fclose(mounts);
    return real;
}
