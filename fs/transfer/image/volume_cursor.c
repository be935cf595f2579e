#include "fs/transfer/image/volume_cursor.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "engine/base/assertion.h"
#include "fs/volume/names/path.h"

/* The levels from `depth` on are left from an earlier path, and may yet be of use. */
struct cursor_move {
    size_t depth;
    uint32_t symlinks;
};

static struct volume_level *innermost(const struct volume_cursor *cursor)
{
    ASSERT(cursor->depth > 0);
    return &cursor->levels[cursor->depth - 1];
}

static int push(struct volume_cursor *cursor, struct slice name, const struct volume_attr *attr)
{
    size_t length;
    const int acl = volume_getxattr(cursor->volume, attr->ino, slice_of_string(VOLUME_DEFAULT_ACL),
                                    NULL, 0, &length);
    if (acl < 0 && acl != -ENODATA)
        return acl;
    const int error = array_reserve(&cursor->levels, &cursor->capacity, cursor->depth + 1,
                                    sizeof *cursor->levels);
    if (error < 0)
        return error;
    struct volume_level *level = &cursor->levels[cursor->depth++];
    *level = (struct volume_level){.attr = *attr, .has_default_acl = acl == 0};
    level->name_length = (uint8_t)slice_copy(level->name, name).length;
    return 0;
}

static int climb_to(struct volume_cursor *cursor, size_t depth)
{
    int error = 0;
    for (; cursor->depth > depth; cursor->depth--) {
        const struct volume_level *level = innermost(cursor);
        struct volume_attr after;
        if (level->modified)
            error = first_error(error, volume_setattr(cursor->volume, level->attr.ino,
                                                      VOLUME_SET_MTIME | VOLUME_SET_CTIME,
                                                      &level->attr, &after));
        if (cursor->depth > 1)
            volume_forget(cursor->volume, level->attr.ino, 1);
    }
    return error;
}

uint64_t volume_cursor_directory(const struct volume_cursor *cursor)
{
    return innermost(cursor)->attr.ino;
}

uint64_t volume_cursor_modify(struct volume_cursor *cursor)
{
    innermost(cursor)->modified = true;
    return innermost(cursor)->attr.ino;
}

int volume_drop_acls(struct volume *volume, uint64_t ino)
{
    const int error = volume_removexattr(volume, ino, slice_of_string(VOLUME_ACCESS_ACL));
    return error < 0 ? error : volume_removexattr(volume, ino, slice_of_string(VOLUME_DEFAULT_ACL));
}

int volume_cursor_make(struct volume_cursor *cursor, struct slice name,
                       const struct volume_attr *wanted, struct slice target,
                       struct volume_attr *out)
{
    struct volume *volume = cursor->volume;
    const struct volume_caller owner = {.uid = wanted->uid, .gid = wanted->gid};
    const struct volume_new what = {.mode = wanted->mode,
                                    .device_major = wanted->device_major,
                                    .device_minor = wanted->device_minor,
                                    .target = target};
    int error = volume_make(volume, &owner, volume_cursor_modify(cursor), name, &what, out);
    if (error < 0)
        return error;
    const uint64_t ino = out->ino;
    const uint32_t mode = S_ISLNK(wanted->mode) ? 0 : VOLUME_SET_MODE;
    if (mode && innermost(cursor)->has_default_acl)
        error = volume_drop_acls(volume, ino);
    if (error == 0 && (out->gid != wanted->gid || (mode && out->mode != wanted->mode)))
        error = volume_setattr(volume, ino, mode | VOLUME_SET_GID, wanted, out);
    if (error < 0) {
        (S_ISDIR(wanted->mode) ? volume_rmdir : volume_unlink)(volume, volume_cursor_modify(cursor),
                                                               name);
        volume_forget(volume, ino, 1);
    }
    return error;
}

static int follow(struct volume_cursor *cursor, struct cursor_move *move, struct slice path,
                  bool create);

static int follow_symlink(struct volume_cursor *cursor, struct cursor_move *move, uint64_t ino)
{
    char target[VOLUME_SYMLINK_MAX + 1];
    if (++move->symlinks > PATH_SYMLINKS_MAX)
        return -ELOOP;
    const int error = volume_readlink(cursor->volume, ino, target);
    if (error < 0)
        return error;
    return target[0] == '/' ? -EXDEV : follow(cursor, move, slice_of_string(target), false);
}

static int descend(struct volume_cursor *cursor, struct cursor_move *move, struct slice name,
                   bool create)
{
    struct volume_attr attr;
    int error = climb_to(cursor, move->depth);
    if (error == 0)
        error = volume_lookup(cursor->volume, innermost(cursor)->attr.ino, name, &attr);
    if (error == -ENOENT && create) {
        const struct volume_attr plain = {
            .mode = S_IFDIR | 0755, .uid = geteuid(), .gid = getegid()};
        error = volume_cursor_make(cursor, name, &plain, slice_empty(), &attr);
    }
    if (error != 0)
        return error;
    if (S_ISDIR(attr.mode)) {
        error = push(cursor, name, &attr);
        move->depth = cursor->depth;
        if (error == 0)
            return 0;
    } else {
        error = S_ISLNK(attr.mode) ? follow_symlink(cursor, move, attr.ino) : -ENOTDIR;
    }
    volume_forget(cursor->volume, attr.ino, 1);
    return error;
}

static int follow(struct volume_cursor *cursor, struct cursor_move *move, struct slice path,
                  bool create)
{
    int error = 0;
    while (error == 0 && path.length > 0) {
        const struct slice name = path_take_name(&path);
        const struct volume_level *next = &cursor->levels[move->depth];
        if (move->depth < cursor->depth &&
            slice_equal(name, slice_of(next->name, next->name_length)))
            move->depth++;
        else if (slice_is(name, ".."))
            error = --move->depth == 0 ? -EXDEV : 0;
        else if (name.length > 0 && !slice_is(name, "."))
            error = descend(cursor, move, name, create);
    }
    return error;
}

int volume_cursor_go(struct volume_cursor *cursor, struct slice path, bool create)
{
    struct cursor_move move = {.depth = 1};
    int error = 0;
    if (cursor->depth == 0) {
        struct volume_attr root;
        error = volume_getattr(cursor->volume, cursor->root, &root);
        if (error == 0)
            error = push(cursor, slice_empty(), &root);
    }
    if (error == 0)
        error = follow(cursor, &move, path, create);
    return error < 0 ? error : climb_to(cursor, move.depth);
}

int volume_cursor_leave(struct volume_cursor *cursor)
{
    const int error = climb_to(cursor, 0);
    free(cursor->levels);
    cursor->levels = NULL;
    cursor->capacity = 0;
    return error;
}
