/* Keeps an inode's access time, as the volume's atime option asks. */
#include "fs/volume/contents/contents.h"

enum {
    RELATIME_SECONDS = 24 * 60 * 60
};

static bool atime_is_recent(const struct volume_attr *attr)
{
    return time_is_after(attr->atime, attr->mtime) && time_is_after(attr->atime, attr->ctime) &&
           attr->atime.seconds > time_now().seconds - RELATIME_SECONDS;
}

void file_note_access(struct volume *volume, const struct inode *inode)
{
    if (volume->read_only || volume->atime == VOLUME_NOATIME ||
        (volume->atime == VOLUME_RELATIME && atime_is_recent(&inode->attr)))
        return;
    struct change change;
    change_begin_on(&change, volume, inode->attr.ino);
    struct file file;
    const int result = file_load(volume, inode->attr.ino, &file);
    if (result == 0) {
        file.inode.attr.atime = change.now;
        change_save(&change, &file);
    }
    /* A full image must not make reads fail. */
    change_end(&change, result);
}
