#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>

#include "tools/phfs/images/browse.h"
#include "tools/phfs/verbs/verbs.h"

enum {
    DEREFERENCE,
};

static void show_name(const struct browse *browse, const char *label, const char *name)
{
    printf("%-8s", label);
    browse_show_name(browse, name);
    putchar('\n');
}

static void show_number(const char *label, uint64_t value)
{
    printf("%-8s%" PRIu64 "\n", label, value);
}

static void show_time(const char *label, struct volume_time time)
{
    printf("%-8s", label);
    browse_show_time(time, true);
    putchar('\n');
}

static int show_path(struct browse *browse, const char *path, const struct volume_attr *attr)
{
    char target[VOLUME_SYMLINK_MAX + 1];
    const bool is_symlink = S_ISLNK(attr->mode);
    const int error = is_symlink ? volume_readlink(browse->image.volume, attr->ino, target) : 0;
    show_name(browse, "path", path);
    show_name(browse, "type", browse_type_name(attr->mode));
    if (is_symlink && error == 0)
        show_name(browse, "target", target);
    if (S_ISCHR(attr->mode) || S_ISBLK(attr->mode))
        printf("%-8s%" PRIu32 ",%" PRIu32 "\n", "device", attr->device_major, attr->device_minor);
    show_number("size", attr->size);
    show_number("blocks", attr->blocks);
    show_number("inode", attr->ino);
    show_number("links", attr->links);
    printf("%-8s%04" PRIo32 " ", "mode", attr->mode & ALLPERMS);
    browse_show_mode(attr->mode);
    putchar('\n');
    show_number("uid", attr->uid);
    show_number("gid", attr->gid);
    show_time("atime", attr->atime);
    show_time("mtime", attr->mtime);
    show_time("ctime", attr->ctime);
    return error;
}

static int run(const struct arguments *arguments)
{
    return browse_run(arguments, arguments->flags[DEREFERENCE] != NULL, show_path);
}

const struct verb stat_verb = {
    .name = "stat",
    .summary = "Describe a file of an image without mounting it",
    .operands = {"IMAGE", "PATH"},
    .flags = {[DEREFERENCE] = {"dereference", 'L', NULL, "describe what a symlink leads to"}},
    .run = run,
    .usage_status = EXIT_USAGE,
};
