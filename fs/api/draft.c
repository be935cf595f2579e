#include "fs/api/draft.h"

#include <fcntl.h>
#include <inttypes.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "engine/api/boundary.h"
#include "engine/device/name.h"
#include "fs/transfer/common.h"

struct draft {
    struct device *device;
    struct reporter reporter;
    bool overwrite;
    int fd;                   /* -1 if it is built in place */
    char directory[PATH_MAX]; /* these are absolute, since the program may change its directory */
    char image[PATH_MAX];
    char partial[PATH_MAX]; /* the draft's name; empty while it has none */
    char descriptor[32];    /* `fd` in /proc */
};

static int fail(const struct draft *self, int error, const char *what)
{
    report(&self->reporter, "cannot %s: %s", what, error_text(error));
    return error;
}

static int join(char out[PATH_MAX], const char *directory, const char *name)
{
    return snprintf(out, PATH_MAX, "%s/%s", directory, name) < PATH_MAX ? 0 : -ENAMETOOLONG;
}

/* A symlink stays, and the file that it leads to is replaced. */
static int locate(struct draft *self, const char *image)
{
    struct stat status;
    char path[PATH_MAX];
    if (realpath(image, path) == NULL) {
        if (errno != ENOENT)
            return -errno;
        if (image[0] == '\0' || lstat(image, &status) == 0)
            return -ENOENT;
        if (image[strlen(image) - 1] == '/')
            return -EISDIR;
        if (snprintf(path, sizeof path, "%s", image) >= PATH_MAX)
            return -ENAMETOOLONG;
    }
    char name[PATH_MAX];
    memcpy(name, path, strlen(path) + 1);
    if (realpath(dirname(path), self->directory) == NULL)
        return -errno;
    return join(self->image, self->directory, basename(name));
}

/*
 * Checks that what has the image's name may be replaced. If there is a file, `old` then holds a
 * reader's lock on it: a writer would lose its changes with the file.
 */
static int claim_name(const struct draft *self, struct stat *status, struct device **old)
{
    if (stat(self->image, status) != 0)
        return errno == ENOENT ? 0 : fail(self, -errno, "open");
    if (!S_ISREG(status->st_mode) || (status->st_size > 0 && !self->overwrite)) {
        report(&self->reporter, "it is not empty, and overwriting was not asked for");
        return -EEXIST;
    }
    if (faccessat(AT_FDCWD, self->image, W_OK, AT_EACCESS) != 0)
        return fail(self, -errno, "overwrite it");
    return device_open(self->image, &(struct device_options){.reporter = self->reporter}, old);
}

/* Makes the file under a name of its own, or links it there if it is open already. */
static int name_partial(struct draft *self)
{
    int result = -EEXIST;
    for (uint64_t number = (uint64_t)getpid(); result == -EEXIST; number++) {
        char name[sizeof PARTIAL_PREFIX + 20];
        snprintf(name, sizeof name, PARTIAL_PREFIX "%" PRIu64, number);
        result = join(self->partial, self->directory, name);
        if (result != 0)
            break;
        if (self->fd >= 0)
            result = linkat(AT_FDCWD, self->descriptor, AT_FDCWD, self->partial, AT_SYMLINK_FOLLOW);
        else
            result = self->fd = open(self->partial, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
        result = result < 0 ? -errno : 0;
    }
    if (result != 0)
        self->partial[0] = '\0';
    return result;
}

/* A nameless file goes with a killed process, but needs /proc and a filesystem that has them. */
static int make_file(struct draft *self)
{
    if (access("/proc/self/fd", X_OK) == 0)
        self->fd = open(self->directory, O_RDWR | O_TMPFILE | O_CLOEXEC, 0666);
    snprintf(self->descriptor, sizeof self->descriptor, "/proc/self/fd/%d", self->fd);
    return self->fd >= 0 ? 0 : name_partial(self);
}

static int open_beside(struct draft *self, const char *image)
{
    struct stat status;
    struct device *old = NULL;
    int result = locate(self, image);
    if (result != 0)
        return fail(self, result, "open");
    result = claim_name(self, &status, &old);
    const bool replaces = old != NULL;
    (void)device_close(old);
    if (result != 0)
        return result;
    result = make_file(self);
    if (result != 0)
        return fail(self, result, "make a file in its directory");
    result = device_open_new(self->partial[0] != '\0' ? self->partial : self->descriptor, false,
                             self->reporter, &self->device);
    if (result == 0 && replaces) {
        /* Only root may give a file away. The permissions are not for some other group. */
        const bool same_group = fchown(self->fd, status.st_uid, status.st_gid) == 0 ||
                                fchown(self->fd, (uid_t)-1, status.st_gid) == 0;
        (void)fchmod(self->fd, status.st_mode & (same_group ? ACCESSPERMS : S_IRWXU | S_IRWXO));
    }
    return result;
}

static bool is_built_in_place(const char *image)
{
    struct stat status;
    return device_kind_of(image) != DEVICE_LOCAL ||
           (stat(image, &status) == 0 && (!S_ISREG(status.st_mode) || status.st_nlink == 0));
}

int draft_open(const char *image, bool overwrite, struct reporter reporter, struct draft **out)
{
    struct draft *self = malloc(sizeof *self);
    if (self == NULL)
        return -ENOMEM;
    *self = (struct draft){.reporter = reporter, .overwrite = overwrite, .fd = -1};
    const int result = is_built_in_place(image)
                           ? device_open_new(image, overwrite, reporter, &self->device)
                           : open_beside(self, image);
    if (result != 0)
        draft_close(self);
    else
        *out = self;
    return result;
}

struct device *draft_device(const struct draft *draft)
{
    return draft->device;
}

const char *draft_directory(const struct draft *draft)
{
    return draft->fd >= 0 ? draft->directory : NULL;
}

/* Only a file that was claimed is replaced. NFS has no RENAME_NOREPLACE, and FAT has no links. */
static int take_name(struct draft *self, bool replaces)
{
    if (renameat2(AT_FDCWD, self->partial, AT_FDCWD, self->image,
                  replaces ? 0 : RENAME_NOREPLACE) != 0) {
        if (errno != EINVAL)
            return -errno;
        if (link(self->partial, self->image) == 0)
            (void)unlink(self->partial);
        else if (errno == EEXIST || rename(self->partial, self->image) != 0)
            return -errno;
    }
    self->partial[0] = '\0';
    return 0;
}

static int sync_directory(const struct draft *self)
{
    const int fd = open(self->directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return syncfs(self->fd) == 0 ? 0 : -errno;
    const int result = fsync(fd) == 0 || errno == EINVAL ? 0 : -errno;
    (void)close(fd);
    return result;
}

int draft_publish(struct draft *draft)
{
    struct stat status;
    struct device *old = NULL;
    int result = device_close(draft->device);
    draft->device = NULL;
    if (result != 0 || draft->fd < 0)
        return result;
    result = claim_name(draft, &status, &old);
    if (result != 0)
        return result;
    result = draft->partial[0] == '\0' ? name_partial(draft) : 0;
    if (result == 0)
        result = take_name(draft, old != NULL);
    if (result == 0)
        result = sync_directory(draft);
    (void)device_close(old);
    return result != 0 ? fail(draft, result, "give the new image its name") : 0;
}

void draft_close(struct draft *draft)
{
    if (draft == NULL)
        return;
    if (draft->device != NULL)
        device_give_up(draft->device, !draft->overwrite || draft->fd >= 0);
    if (draft->fd >= 0)
        (void)close(draft->fd);
    if (draft->partial[0] != '\0')
        (void)unlink(draft->partial);
    free(draft);
}
