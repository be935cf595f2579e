#include "tools/phfs/mounting/live.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "tools/output/message.h"

static bool find_writer(const char *image, struct live_mount *out)
{
    out->directory = out->mount.directory;
    return mount_table_find_image(image, &out->mount) == 0 && mount_table_reaches(&out->mount) &&
           control_ask(out->directory, &out->status) == 0 &&
           mount_entry_has_writer(&out->mount, &out->status);
}

int live_find(const char *name, struct live_mount *out)
{
    const int error = control_ask(name, &out->status);
    const bool is_shut = error == -EACCES && mount_table_find_directory(name, &out->mount) == 0;
    const char *cause =
        is_shut ? "is a mount that you may not enter; run this as the user who mounted it"
        : error == -ENOTTY   ? "is a directory that is not on phfs; give an image or a mount point"
        : error == -ENOTCONN ? "is a mount whose daemon is dead; run 'phfs umount' on it"
        : error == -EPROTO   ? "its daemon is of another version; mount it again"
                             : NULL;
    if (cause != NULL) {
        complain(name, "%s", cause);
        return error;
    }
    out->directory = name;
    if (error < 0 && !find_writer(name, out))
        return 0;
    struct statvfs mount;
    if (statvfs(out->directory, &mount) == 0 && (mount.f_flag & ST_RDONLY))
        out->status.stats.store.read_only = true;
    return 1;
}

int live_flush(const char *directory)
{
    const int fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    const int error = fd < 0 || fsync(fd) != 0 ? -errno : 0;
    if (fd >= 0)
        close(fd);
    return error;
}
