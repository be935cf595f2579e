#include "tools/phfs/images/source.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fs/transfer/archive/archive_source.h"

static int open_archive(struct source *source, const struct stat *status)
{
    struct stat image;
    if (isatty(source->fd)) {
        complain(source->name, "is a terminal; pipe an archive in, or name one");
        return -ENOTTY;
    }
    if (stat(source->image, &image) == 0 && image.st_dev == status->st_dev &&
        image.st_ino == status->st_ino) {
        complain(source->name, "is the image itself; give the image another name");
        return -EINVAL;
    }
    const int error =
        archive_source_open(source->fd, source->name, &source->report.listener, &source->archive);
    if (error < 0 && error != -EBADMSG)
        complain(source->name, "cannot read it: %s", error_text(error));
    return error;
}

int source_open(struct source *source, const char *name, const char *image)
{
    const bool piped = strcmp(name, "-") == 0;
    *source = (struct source){.name = piped ? "standard input" : name, .image = image};
    transfer_report_start(&source->report, "loading");
    source->fd = piped ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
                       : open(name, O_RDONLY | O_NOCTTY | O_CLOEXEC);
    struct stat status;
    int error = 0;
    if (source->fd < 0 || fstat(source->fd, &status) != 0) {
        error = -errno;
        complain(source->name, "%s; give a directory or an archive that you can read",
                 error_text(error));
    } else if (S_ISDIR(status.st_mode) && !piped) {
        source->report.root = name;
    } else {
        error = open_archive(source, &status);
    }
    if (error < 0)
        source_close(source);
    return error;
}

static int send_directory(const struct source *source, struct sink *sink)
{
    struct walk_options options = source->walk;
    struct stat image;
    if (stat(source->image, &image) == 0 && S_ISREG(image.st_mode)) {
        options.skip_filesystem = image.st_dev;
        options.skip_ino = image.st_ino;
    }
    return walk_directory(source->name, &options, &source->report.listener, sink);
}

int source_send(struct source *source, struct sink *sink)
{
    const int error = source->archive != NULL ? archive_send(source->archive, sink)
                                              : send_directory(source, sink);
    return transfer_report_end(&source->report,
                               error == -EBADMSG && source->report.problems > 0 ? 0 : error);
}

void source_close(struct source *source)
{
    archive_source_close(source->archive);
    if (source->fd >= 0)
        close(source->fd);
    source->archive = NULL;
    source->fd = -1;
}
