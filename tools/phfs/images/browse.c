#include "tools/phfs/images/browse.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "fs/volume/names/path.h"
#include "tools/output/message.h"
#include "tools/output/text.h"

static const char *remedy_for(const struct image_handle *image, int error)
{
    if (error == -ENOENT || error == -ENOTDIR || error == -EISDIR)
        return "; 'phfs ls' shows what is there";
    if (error == -ELOOP || error == -EINVAL)
        return "; 'phfs stat' shows what it is";
    if (error != -EIO)
        return "";
    return image->device->unreached ? "; try again when the server delivers" : "; run 'phfs fsck'";
}

static bool visit_path(struct browse *browse, const char *path, bool follow, browse_visitor visit)
{
    struct volume_attr attr;
    int error = path_resolve(browse->image.volume, slice_of_string(path), follow, &attr);
    if (error == 0) {
        error = visit(browse, path, &attr);
        volume_forget(browse->image.volume, attr.ino, 1);
    }
    if (error < 0)
        complain(path, "in %s: %s%s", device_label_of(browse->image.name).text,
                 error == -EINVAL ? "not a regular file" : error_text(error),
                 remedy_for(&browse->image, error));
    return error == 0;
}

int browse_run(const struct arguments *arguments, bool follow, browse_visitor visit)
{
    struct browse browse = {.image.name = arguments->operands[0],
                            .arguments = arguments,
                            .on_terminal = isatty(STDOUT_FILENO)};
    const char *first = arguments->operands[1] != NULL ? arguments->operands[1] : "/";
    tzset();
    const int error = image_open_to_read(&browse.image);
    bool good = error == 0 && visit_path(&browse, first, follow, visit);
    for (size_t i = 0; error == 0 && !browse.stopped && i < arguments->repeat_count; i++)
        good &= visit_path(&browse, arguments->repeats[i], follow, visit);
    good &= image_close(&browse.image) == 0;
    return good && !browse.stopped ? EXIT_SUCCESS : EXIT_FAILURE;
}

void browse_show_name(const struct browse *browse, const char *name)
{
    if (browse->on_terminal)
        text_escape(stdout, slice_of_string(name), false);
    else
        fputs(name, stdout);
}

struct file_type {
    uint32_t bits;
    char letter;
    const char *name;
};

static const struct file_type *type_of(uint32_t mode)
{
    static const struct file_type types[] = {
        {S_IFREG, '-', "regular file"},  {S_IFDIR, 'd', "directory"},
        {S_IFLNK, 'l', "symbolic link"}, {S_IFCHR, 'c', "character device"},
        {S_IFBLK, 'b', "block device"},  {S_IFIFO, 'p', "fifo"},
        {S_IFSOCK, 's', "socket"},       {0, '?', "unknown"},
    };
    const struct file_type *type = types;
    while (type->bits != 0 && type->bits != (mode & S_IFMT))
        type++;
    return type;
}

const char *browse_type_name(uint32_t mode)
{
    return type_of(mode)->name;
}

void browse_show_mode(uint32_t mode)
{
    putchar(type_of(mode)->letter);
    for (uint32_t who = 0; who < 3; who++) {
        const uint32_t bits = mode >> (6 - 3 * who);
        const char *last = (mode & S_ISUID >> who) == 0 ? "-x" : who < 2 ? "Ss" : "Tt";
        printf("%c%c%c", bits & S_IROTH ? 'r' : '-', bits & S_IWOTH ? 'w' : '-',
               last[bits & S_IXOTH]);
    }
}

void browse_show_time(struct volume_time time, bool exact)
{
    const time_t seconds = (time_t)time.seconds;
    struct tm parts;
    char date[64];
    char zone[16] = "";
    if (seconds == time.seconds && localtime_r(&seconds, &parts) != NULL) {
        strftime(date, sizeof date, exact ? "%F %T" : "%F %R", &parts);
        strftime(zone, sizeof zone, " %z", &parts);
    } else {
        snprintf(date, sizeof date, "%" PRId64, time.seconds);
    }
    fputs(date, stdout);
    if (exact)
        printf(".%09" PRIu32 "%s", time.nanoseconds, zone);
}
