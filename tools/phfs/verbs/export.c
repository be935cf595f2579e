#include "fs/transfer/archive/archive_sink.h"
#include "fs/transfer/host/directory_sink.h"

#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/transfer/image/volume_source.h"
#include "tools/phfs/images/image.h"
#include "tools/phfs/images/named_paths.h"
#include "tools/phfs/images/transfer_report.h"
#include "tools/phfs/verbs/verbs.h"

enum {
    FORCE
};

enum target_kind {
    TO_DIRECTORY,
    TO_FILE,
    TO_STREAM,
};

struct export_run {
    struct image_handle image;
    struct stat image_status; /* zeroed if it is no file of this host */
    struct named_paths paths;
    const char *target;
    enum target_kind kind;
    enum compressor_kind compression;
    bool force;
};

static const struct archive_name {
    const char *pattern;
    enum compressor_kind compression;
} archive_names[] = {
    {"*.tar", COMPRESSOR_NONE},      {"*.@(tar.gz|tgz)", COMPRESSOR_GZIP},
    {"*.tar.zst", COMPRESSOR_ZSTD},  {"*.tar.xz", COMPRESSOR_XZ},
    {"*.tar.bz2", COMPRESSOR_BZIP2}, {NULL, COMPRESSOR_NONE},
};

#define ARCHIVE_ENDINGS ".tar, .tar.gz, .tgz, .tar.zst, .tar.xz or .tar.bz2"

/* Tells the user, and gives the error that says so. */
static int refuse(const struct export_run *export, const char *cause)
{
    complain(export->target, "%s", cause);
    return -ECANCELED;
}

static bool is_named(const struct export_run *export, const char *pattern)
{
    return fnmatch(pattern, export->target, FNM_EXTMATCH | FNM_CASEFOLD) == 0;
}

/* For a target that is neither a directory yet, nor named as an archive that export makes. */
static int check_directory_name(const struct export_run *export, bool exists)
{
    if (is_named(export, "*.@(zip|cpio|tar.+([a-z0-9]))"))
        return refuse(export, "export does not write this format; end the name in " ARCHIVE_ENDINGS
                              ", or export to - and pipe it to a compressor");
    if (exists)
        return refuse(export, "is not a directory; an archive's name must end in " ARCHIVE_ENDINGS);
    /* Scripts may rely on getting a directory under these names. */
    if (is_named(export, "*.@(7z|rar|iso|gz|bz2|xz|zst|lz|lz4|lzma|tbz|tbz2|txz|tzst|tlz)"))
        complain(
            export->target,
            "warning: this will be a directory; an archive's name must end in " ARCHIVE_ENDINGS);
    return 0;
}

static int choose_kind(struct export_run *export)
{
    struct stat status;
    if (strcmp(export->target, "-") == 0) {
        export->kind = TO_STREAM;
        export->target = "standard output";
        return isatty(STDOUT_FILENO) ? refuse(export, "is a terminal; redirect it, or name a file")
                                     : 0;
    }
    const bool exists = stat(export->target, &status) == 0;
    if (exists && S_ISDIR(status.st_mode))
        return 0;
    const struct archive_name *name = archive_names;
    while (name->pattern != NULL && !is_named(export, name->pattern))
        name++;
    if (name->pattern == NULL)
        return check_directory_name(export, exists);
    export->compression = name->compression;
    export->kind = TO_FILE;
    if (exists && status.st_dev == export->image_status.st_dev &&
        status.st_ino == export->image_status.st_ino)
        return refuse(export, "is the image itself; give another name");
    if (exists && !S_ISREG(status.st_mode) && !S_ISDIR(status.st_mode))
        return refuse(export, "is not a regular file; export to -, and redirect that");
    if (!export->force && lstat(export->target, &status) == 0)
        return refuse(export, "already exists; add --force to overwrite it");
    return 0;
}

static int send_to(struct export_run *export, int fd)
{
    struct transfer_report report;
    struct sink *sink = NULL;
    transfer_report_start(&report, "exporting");
    int error = export->kind == TO_DIRECTORY
                    ? directory_sink_create(fd, &export->image_status, &report.listener, &sink)
                    : archive_sink_create(fd, export->compression, &report.listener, &sink);
    /* Damage is told by the name that it hits, not by the page. */
    export->image.output = IMAGE_QUIET;
    if (error == 0)
        error =
            volume_send_part(export->image.volume,
                             &(struct volume_part){.paths = export->paths.paths,
                                                   .path_count = export->paths.count,
                                                   .limited = export->kind != TO_DIRECTORY,
                                                   .unreached = &export->image.device->unreached},
                             &report.listener, sink);
    export->image.output = IMAGE_STDERR;
    error = transfer_report_end(&report, error);
    if (error == 0)
        error = sink->ops->finish(sink);
    sink_destroy(sink);
    if (error == -ECANCELED && export->image.explained)
        complain(export->image.name, "%s; %s", export->image.cause,
                 export->image.device->unreached ? "try again when the server delivers"
                 : export->kind == TO_DIRECTORY
                     ? "the rest is exported; fsck -y on a copy may save more"
                     : "export to a directory to save the rest");
    return error;
}

static int to_directory(struct export_run *export)
{
    if (mkdir(export->target, S_IRWXU) != 0 && errno != EEXIST)
        return -errno;
    const int fd = open(export->target, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    const int error = send_to(export, fd);
    close(fd);
    return error;
}

/* Some filesystems cannot refuse to replace in a rename, but all can in a link. */
static int publish(const struct export_run *export, const char *partial)
{
    const uint32_t flags = export->force ? 0 : RENAME_NOREPLACE;
    if (renameat2(AT_FDCWD, partial, AT_FDCWD, export->target, flags) == 0)
        return 0;
    return errno == EINVAL && link(partial, export->target) == 0 && unlink(partial) == 0 ? 0
                                                                                         : -errno;
}

/* So that the name lasts too. Not every directory can be opened or flushed. */
static void flush_parent(char *path)
{
    const int fd = open(dirname(path), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd >= 0) {
        fsync(fd);
        close(fd);
    }
}

static int to_file(struct export_run *export)
{
    char partial[PATH_MAX];
    if (snprintf(partial, sizeof partial, "%s.partial-XXXXXX", export->target) >= PATH_MAX)
        return -ENAMETOOLONG;
    const int fd = mkostemp(partial, O_CLOEXEC);
    if (fd < 0)
        return -errno;
    const mode_t mask = umask(0);
    umask(mask);
    fchmod(fd, DEFFILEMODE & ~mask);
    int error = send_to(export, fd);
    if (error == 0 && fsync(fd) != 0)
        error = -errno;
    if (close(fd) != 0)
        error = first_error(error, -errno);
    if (error == 0)
        error = publish(export, partial);
    if (error < 0)
        unlink(partial);
    else
        flush_parent(partial);
    return error;
}

static int write_out(struct export_run *export)
{
    const int error = export->kind == TO_STREAM ? send_to(export, STDOUT_FILENO)
                      : export->kind == TO_FILE ? to_file(export)
                                                : to_directory(export);
    if (error < 0 && error != -ECANCELED)
        complain(export->target, "cannot write: %s", error_text(error));
    return error;
}

static int run(const struct arguments *arguments)
{
    struct export_run export = {.image = {.name = arguments->operands[0]},
                                .target = arguments->operands[1],
                                .force = arguments->flags[FORCE] != NULL};
    if (stat(export.image.name, &export.image_status) != 0)
        export.image_status = (struct stat){0};
    int error = choose_kind(&export);
    if (error == 0)
        error = image_open_to_read(&export.image);
    if (error == 0 && arguments->operands[2] != NULL)
        error = named_paths_add(&export.paths, &export.image, arguments->operands[2]);
    for (size_t i = 0; export.image.volume != NULL && i < arguments->repeat_count; i++)
        error = first_error(error,
                            named_paths_add(&export.paths, &export.image, arguments->repeats[i]));
    named_paths_sort(&export.paths);
    if (error == 0)
        error = write_out(&export);
    named_paths_release(&export.paths);
    error = first_error(error, image_close(&export.image));
    return error < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}

static void more_help(void)
{
    puts("\nAn archive's name ends in " ARCHIVE_ENDINGS ".\n"
         "With PATHs, it writes only those, all below them, and their parents.");
}

const struct verb export_verb = {
    .name = "export",
    .summary = "Write an image's tree to a directory, a tar file or standard output",
    .operands = {"IMAGE", "DIR|FILE.tar|-", "PATH"},
    .last_operand = OPERAND_ANY,
    .flags = {[FORCE] = {"force", 0, NULL, "overwrite FILE.tar"}},
    .more_help = more_help,
    .run = run,
    .usage_status = EXIT_USAGE,
};
