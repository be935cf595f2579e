/* stat(), chmod(), chown(), utimensat(), truncate(), and the time of the last access. */
#include "fs/volume/names/names.h"

int volume_getattr(struct volume *volume, uint64_t ino, struct volume_attr *out)
{
    struct file file;
    const int result = file_load(volume, ino, &file);
    if (result == 0)
        *out = inode_attr(&file.inode);
    return result;
}

bool volume_mark(struct volume *volume, uint64_t ino, uint8_t mark)
{
    return referenced_mark(&volume->referenced, ino, mark);
}

bool volume_is_marked(struct volume *volume, uint64_t ino, uint8_t mark)
{
    return referenced_is_marked(&volume->referenced, ino, mark);
}

int volume_list_marked(struct volume *volume, uint8_t mark, uint64_t **inos, size_t *count)
{
    return referenced_list_marked(&volume->referenced, mark, inos, count);
}

static int set_time(struct volume_time *time, uint32_t wanted, struct volume_time value)
{
    if (!wanted)
        return 0;
    *time = value;
    return value.nanoseconds < VOLUME_NANOSECONDS ? 0 : -EINVAL;
}

static int set_times(struct volume_attr *attr, uint32_t which, const struct volume_attr *values,
                     struct volume_time now)
{
    attr->ctime = now;
    if (which & VOLUME_SET_ATIME_NOW) {
        attr->atime = now;
        which &= ~(uint32_t)VOLUME_SET_ATIME;
    }
    if (which & (VOLUME_SET_MTIME_NOW | VOLUME_SET_SIZE))
        attr->mtime = now;
    if (which & VOLUME_SET_MTIME_NOW)
        which &= ~(uint32_t)VOLUME_SET_MTIME;
    int result = set_time(&attr->atime, which & VOLUME_SET_ATIME, values->atime);
    result = first_error(result, set_time(&attr->mtime, which & VOLUME_SET_MTIME, values->mtime));
    return first_error(result, set_time(&attr->ctime, which & VOLUME_SET_CTIME, values->ctime));
}

static int set_attributes(struct change *change, uint64_t ino, uint32_t which,
                          const struct volume_attr *values, struct volume_attr *out)
{
    struct file file;
    struct volume_attr *attr = &file.inode.attr;
    int result = which & VOLUME_SET_SIZE ? trim_finish(change, ino) : 0;
    if (result == 0)
        result = file_load(change->volume, ino, &file);
    if (result == 0)
        result = set_times(attr, which, values, change->now);
    if (result == 0 && which & VOLUME_SET_MODE) {
        attr->mode = (attr->mode & S_IFMT) | (values->mode & ALLPERMS);
        result = S_ISLNK(attr->mode) ? -EOPNOTSUPP : acl_follow_mode(change, &file);
    }
    if (result == 0 && which & VOLUME_SET_SIZE)
        result = contents_resize(change, &file, values->size);
    if (result < 0)
        return result;
    if (which & VOLUME_SET_UID)
        attr->uid = values->uid;
    if (which & VOLUME_SET_GID)
        attr->gid = values->gid;
    store_batch_use_margin(change->batch);
    change_save(change, &file);
    *out = inode_attr(&file.inode);
    return 0;
}

int volume_setattr(struct volume *volume, uint64_t ino, uint32_t which,
                   const struct volume_attr *values, struct volume_attr *out)
{
    struct change change;
    change_begin_on(&change, volume, ino);
    return change_end(&change, set_attributes(&change, ino, which, values, out));
}
