#include "tools/phfs/images/origin.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "engine/base/format.h"
#include "fs/transfer/archive/archive_source.h"
#include "fs/transfer/common.h"
#include "fs/transfer/image/volume_source.h"
#include "tools/phfs/images/image.h"

enum {
    IMAGE_CACHE_BYTES = 8 << 20 /* each page is needed once, and many images may be open */
};

struct origin {
    const char *name;
    struct device_label label;
    enum origin_kind kind;
    const struct origin_options *options;
    const struct transfer_listener *listener;
    int fd;
    struct archive_source *archive;
    struct image_handle image;
};

static bool is_standard_input(const char *name)
{
    return strcmp(name, "-") == 0;
}

struct device_label origin_label_of(const char *name)
{
    return device_label_of(is_standard_input(name) ? "standard input" : name);
}

static bool starts_as_image(int fd)
{
    char magic[sizeof FORMAT_MAGIC - 1];
    return pread(fd, magic, sizeof magic, 0) == (ssize_t)sizeof magic &&
           memcmp(magic, FORMAT_MAGIC, sizeof magic) == 0;
}

enum origin_kind origin_kind_of(const char *name)
{
    struct stat status;
    if (is_standard_input(name))
        return ORIGIN_STREAM;
    if (stat(name, &status) != 0)
        return device_kind_of(name) != DEVICE_LOCAL ? ORIGIN_IMAGE : ORIGIN_ARCHIVE;
    if (!S_ISREG(status.st_mode) && !S_ISBLK(status.st_mode))
        return S_ISDIR(status.st_mode) ? ORIGIN_DIRECTORY : ORIGIN_STREAM;
    const int fd = open(name, O_RDONLY | O_CLOEXEC);
    const bool is_image = fd >= 0 && starts_as_image(fd);
    if (fd >= 0)
        close(fd);
    return is_image ? ORIGIN_IMAGE : ORIGIN_ARCHIVE;
}

bool origin_is(const char *name, const char *image)
{
    struct stat a;
    struct stat b;
    if (device_kind_of(image) == DEVICE_RBD) {
        /* Making the image anew would leave its snapshots alone, so these do not count. */
        return strcmp(name, image) == 0;
    }
    if ((is_standard_input(name) ? fstat(STDIN_FILENO, &a) : stat(name, &a)) != 0 ||
        stat(image, &b) != 0 || S_ISDIR(a.st_mode))
        return false;
    return S_ISBLK(a.st_mode) && S_ISBLK(b.st_mode) ? a.st_rdev == b.st_rdev
                                                    : a.st_dev == b.st_dev && a.st_ino == b.st_ino;
}

static int fail(const struct origin *origin, const char *cause, const char *remedy)
{
    tell_problem(origin->listener, slice_of_string(origin->label.text), "%s%s", cause, remedy);
    return -EBADMSG;
}

static int open_image(struct origin *origin)
{
    struct image_handle *image = &origin->image;
    image->name = origin->name;
    image->output = IMAGE_QUIET;
    int error = image_open_device(image, DEVICE_READ, false);
    if (error == 0)
        error = image_open_volume(
            image, (struct volume_options){
                       .store = {.read_only = true, .cache_bytes = IMAGE_CACHE_BYTES}});
    if (error == -EMEDIUMTYPE)
        return fail(origin, "is not a phfs image", "; pipe an archive from a server in, as -");
    return error < 0 ? fail(origin, image->last_line, "") : 0;
}

static int open_on_host(struct origin *origin)
{
    origin->fd = is_standard_input(origin->name)
                     ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
                     : open(origin->name, O_RDONLY | O_NOCTTY | O_CLOEXEC);
    if (origin->fd < 0)
        return fail(origin, error_text(-errno),
                    "; give a directory, an archive or an image that you can read");
    if (origin->kind == ORIGIN_DIRECTORY)
        return 0;
    if (isatty(origin->fd))
        return fail(origin, "is a terminal", "; pipe an archive in, or name one");
    if (starts_as_image(origin->fd))
        return fail(origin, "is a phfs image", "; give its name");
    const struct archive_options options = {.filter = origin->options->filter,
                                            .ignores_zeros = origin->options->ignores_zeros};
    const int error = archive_source_open(origin->fd, origin->label.text, &options,
                                          origin->listener, &origin->archive);
    return error < 0 && error != -EBADMSG ? fail(origin, "cannot read it: ", error_text(error))
                                          : error;
}

int origin_open(const char *name, const struct origin_options *options,
                const struct transfer_listener *listener, struct origin **out)
{
    struct origin *origin = malloc(sizeof *origin);
    if (origin == NULL)
        return -ENOMEM;
    *origin = (struct origin){.name = name,
                              .label = origin_label_of(name),
                              .kind = origin_kind_of(name),
                              .options = options,
                              .listener = listener,
                              .fd = -1};
    const int error = origin->kind == ORIGIN_IMAGE ? open_image(origin) : open_on_host(origin);
    if (error < 0)
        origin_close(origin);
    else
        *out = origin;
    return error;
}

bool origin_is_archive(const char *name)
{
    const struct origin_options options = {0};
    struct origin *origin = NULL;
    const bool opens = origin_kind_of(name) == ORIGIN_ARCHIVE &&
                       origin_open(name, &options, &deaf_listener, &origin) == 0;
    const bool is_archive = opens && !archive_source_is_empty(origin->archive);
    origin_close(origin);
    return is_archive;
}

bool origin_is_costly(const struct origin *origin)
{
    return origin->kind == ORIGIN_IMAGE ||
           (origin->archive != NULL && archive_source_is_compressed(origin->archive));
}

/* Damage is told by the name that it hits, and then once by its last cause. */
static int send_image(struct origin *origin, struct sink *sink)
{
    struct image_handle *image = &origin->image;
    const struct volume_part part = {
        .filter = origin->options->filter, .limited = true, .unreached = &image->device->unreached};
    const int error = volume_send_part(image->volume, &part, origin->listener, sink);
    if ((error == 0 || error == -ECANCELED) && image->explained)
        tell_warning(origin->listener, slice_of_string(origin->label.text), image->cause);
    /* As with a truncated archive, --keep-going goes on to the next source. */
    return error == -ECANCELED ? -EBADMSG : error;
}

int origin_send(struct origin *origin, struct sink *sink)
{
    struct walk_options walk = origin->options->walk;
    walk.filter = origin->options->filter;
    if (origin->kind == ORIGIN_DIRECTORY)
        return walk_directory(origin->name, &walk, origin->listener, sink);
    return origin->kind == ORIGIN_IMAGE ? send_image(origin, sink)
                                        : archive_send(origin->archive, sink);
}

void origin_close(struct origin *origin)
{
    if (origin == NULL)
        return;
    archive_source_close(origin->archive);
    if (origin->fd >= 0)
        close(origin->fd);
    (void)image_close(&origin->image);
    free(origin);
}
