#include "tools/phfs/images/mount_table.h"

#include <errno.h>
#include <fcntl.h>
#include <libmount.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "engine/device/name.h"
#include "tools/output/message.h"

/* A trailing slash would make realpath() look inside the mount, which fails if it is dead. */
static int resolve(const char *path, char resolved[PATH_MAX])
{
    char trimmed[PATH_MAX];
    size_t length = strlen(path);
    if (length >= sizeof trimmed)
        return -ENAMETOOLONG;
    while (length > 1 && path[length - 1] == '/')
        length--;
    memcpy(trimmed, path, length);
    trimmed[length] = '\0';
    return realpath(trimmed, resolved) != NULL ? 0 : -errno;
}

int mount_table_source_of(const char *image, char source[PATH_MAX])
{
    if (device_kind_of(image) == DEVICE_LOCAL)
        return resolve(image, source);
    snprintf(source, PATH_MAX, "%s", device_label_of(image).text);
    return 0;
}

static bool has_option(struct libmnt_fs *fs, const char *name)
{
    return mnt_fs_get_option(fs, name, NULL, NULL) == 0;
}

bool mount_table_fstab_has(const char *directory, const char *word)
{
    char name[NAME_MAX];
    snprintf(name, sizeof name, "%.*s", (int)strcspn(word, "="), word);
    struct libmnt_table *table = mnt_new_table();
    struct libmnt_fs *fs = table != NULL && mnt_table_parse_fstab(table, NULL) == 0
                               ? mnt_table_find_target(table, directory, MNT_ITER_FORWARD)
                               : NULL;
    const bool found = fs != NULL && has_option(fs, name);
    mnt_unref_table(table);
    return found;
}

static int is_twin(struct libmnt_fs *fs, void *other)
{
    return fs != other && mnt_fs_get_devno(fs) == mnt_fs_get_devno(other);
}

/* Not libmount's comparison of paths: in a URL, a doubled slash names another object. */
static int has_source(struct libmnt_fs *fs, void *source)
{
    const char *own = mnt_fs_get_source(fs);
    return own != NULL && strcmp(own, source) == 0;
}

static int is_child(struct libmnt_fs *fs, void *parent)
{
    return fs != parent && mnt_fs_get_parent_id(fs) == mnt_fs_get_id(parent);
}

/*
 * The table's order does not tell which mount is on top once one has been moved. Asking for no
 * field needs neither a live daemon nor its permission. Linux gives the mount's id since 5.8.
 */
static bool leads_to(int fd, const char *path, int32_t id, dev_t device)
{
    const int flags = AT_EMPTY_PATH | AT_NO_AUTOMOUNT | AT_SYMLINK_NOFOLLOW | AT_STATX_DONT_SYNC;
    struct statx status;
    return statx(fd, path, flags, 0, &status) == 0 &&
           (!(status.stx_mask & STATX_MNT_ID) || status.stx_mnt_id == (uint64_t)id) &&
           makedev(status.stx_dev_major, status.stx_dev_minor) == device;
}

bool mount_table_reaches(const struct mount_entry *mount)
{
    return leads_to(AT_FDCWD, mount->directory, mount->id, mount->device);
}

bool mount_table_holds(const struct mount_entry *mount, int fd)
{
    return leads_to(fd, "", mount->id, mount->device);
}

static bool is_reachable(struct libmnt_fs *fs)
{
    return leads_to(AT_FDCWD, mnt_fs_get_target(fs), mnt_fs_get_id(fs), mnt_fs_get_devno(fs));
}

static int is_reachable_from_source(struct libmnt_fs *fs, void *source)
{
    return has_source(fs, source) && is_reachable(fs);
}

static int is_top_of_target(struct libmnt_fs *fs, void *target)
{
    return mnt_fs_streq_target(fs, target) && is_reachable(fs);
}

struct device_search {
    dev_t device;
    uint32_t skip;
};

static int has_device(struct libmnt_fs *fs, void *context)
{
    struct device_search *search = context;
    return mnt_fs_get_devno(fs) == search->device && search->skip-- == 0;
}

typedef int (*mount_test)(struct libmnt_fs *fs, void *context);

static struct libmnt_fs *find_last(struct libmnt_table *table, mount_test test, void *context)
{
    struct libmnt_iter *backward = mnt_new_iter(MNT_ITER_BACKWARD);
    struct libmnt_fs *fs = NULL;
    const bool found =
        backward != NULL && mnt_table_find_next_fs(table, backward, test, context, &fs) == 0;
    mnt_free_iter(backward);
    return found ? fs : NULL;
}

static void describe(struct libmnt_table *table, struct libmnt_fs *fs, struct mount_entry *out)
{
    static const struct {
        const char *name;
        uint32_t flag;
    } shown[] = {
        {"ro", SERVER_READ_ONLY},  {"allow_other", SERVER_ALLOW_OTHER},
        {"nosuid", SERVER_SUID},   {"nodev", SERVER_DEV},
        {"sync", SERVER_SYNC},     {"dirsync", SERVER_DIRSYNC},
        {"noexec", SERVER_NOEXEC}, {"noatime", SERVER_NOATIME},
    };
    *out = (struct mount_entry){.flags = SERVER_SUID | SERVER_DEV,
                                .id = mnt_fs_get_id(fs),
                                .device = mnt_fs_get_devno(fs),
                                .has_child = find_last(table, is_child, fs) != NULL,
                                .recorded = has_option(fs, "helper"),
                                .has_twin = find_last(table, is_twin, fs) != NULL};
    snprintf(out->image, sizeof out->image, "%s", mnt_fs_get_source(fs));
    snprintf(out->directory, sizeof out->directory, "%s", mnt_fs_get_target(fs));
    for (size_t i = 0; i < sizeof shown / sizeof shown[0]; i++)
        out->flags ^= has_option(fs, shown[i].name) ? shown[i].flag : 0;
    char *owner = NULL;
    size_t length = 0;
    if (mnt_fs_get_option(fs, "user_id", &owner, &length) == 0 && length > 0)
        out->owner = (uint32_t)strtoul(owner, NULL, 10);
}

static int find(mount_test test, void *wanted, struct mount_entry *out)
{
    struct libmnt_table *table = mnt_new_table();
    if (table == NULL)
        return -ENOMEM;
    struct libmnt_fs *fs =
        mnt_table_parse_mtab(table, NULL) == 0 ? find_last(table, test, wanted) : NULL;
    const bool found = fs != NULL && mnt_fs_match_fstype(fs, "fuse.phfs");
    if (found)
        describe(table, fs, out);
    mnt_unref_table(table);
    return found ? 0 : -EINVAL;
}

int mount_table_find_directory(const char *directory, struct mount_entry *out)
{
    char target[PATH_MAX];
    const int error = resolve(directory, target);
    return error < 0 ? error : find(is_top_of_target, target, out);
}

int mount_table_find_image(const char *image, struct mount_entry *out)
{
    char source[PATH_MAX];
    const int error = mount_table_source_of(image, source);
    if (error < 0)
        return error;
    return find(is_reachable_from_source, source, out) == 0 ? 0 : find(has_source, source, out);
}

int mount_table_find_device(dev_t device, uint32_t skip, struct mount_entry *out)
{
    return find(has_device, &(struct device_search){device, skip}, out);
}

void mount_table_complain(const char *path, int error)
{
    complain(path, "%s; 'findmnt -t fuse.phfs' lists the mounts",
             error == -EINVAL ? "no phfs image is mounted here" : error_text(error));
}

/* Adds the line for `added`, or removes that of `removed`. */
static void update_utab(struct libmnt_fs *added, const char *removed)
{
    struct libmnt_update *update = mnt_new_update();
    if (update != NULL && mnt_update_set_fs(update, 0, removed, added) == 0)
        (void)mnt_update_table(update, NULL);
    mnt_free_update(update);
}

/* A daemon that was killed may have left its line behind, and that one serves again. */
void mount_table_record(const char *directory, bool needs_network)
{
    struct mount_entry mount;
    if (geteuid() != 0 || access("/sbin/umount.phfs", X_OK) != 0 ||
        mount_table_find_directory(directory, &mount) < 0 || mount.recorded)
        return;
    struct libmnt_fs *fs = mnt_new_fs();
    if (fs != NULL && mnt_fs_set_source(fs, mount.image) == 0 &&
        mnt_fs_set_target(fs, mount.directory) == 0 && mnt_fs_set_fstype(fs, "fuse.phfs") == 0 &&
        mnt_fs_set_options(fs, needs_network ? "helper=phfs,_netdev" : "helper=phfs") == 0)
        update_utab(fs, NULL);
    mnt_unref_fs(fs);
}

void mount_table_forget(const struct mount_entry *mount)
{
    if (mount->recorded && geteuid() == 0)
        update_utab(NULL, mount->directory);
}

bool mount_table_enter(const char *namespace_file)
{
    if (namespace_file == NULL)
        return true;
    const int fd = open(namespace_file, O_RDONLY | O_CLOEXEC);
    const bool entered = fd >= 0 && setns(fd, CLONE_NEWNS) == 0;
    if (!entered)
        complain(namespace_file, "cannot enter this mount namespace: %s", strerror(errno));
    if (fd >= 0)
        close(fd);
    return entered;
}
