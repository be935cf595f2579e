#include "fs/transfer/image/volume_cursor.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fs/volume/names/path.h"

/* The levels from `depth` on are left from an earlier path, and may yet be of use. */
struct cursor_move {
    size_t depth;
    uint32_t symlinks;
};

static int push(struct volume_cursor *cursor, struct slice name, uint64_t ino)
{
    const int error = array_reserve(&cursor->levels, &cursor->capacity, cursor->depth + 1,
                                    sizeof *cursor->levels);
    if (error < 0)
        return error;
    struct volume_level *level = &cursor->levels[cursor->depth++];
    level->ino = ino;
    level->name_length = (uint8_t)slice_copy(level->name, name).length;
    return 0;
}

static bool has_name(const struct volume_level *level, struct slice name)
{
    return slice_equal(name, slice_of(level->name, level->name_length));
}

static void climb_to(struct volume_cursor *cursor, size_t depth)
{
    while (cursor->depth > depth)
        volume_forget(cursor->volume, cursor->levels[--cursor->depth].ino, 1);
}

uint64_t volume_cursor_directory(const struct volume_cursor *cursor)
{
    return cursor->depth > 0 ? cursor->levels[cursor->depth - 1].ino : cursor->root;
}

static int make_directory(struct volume_cursor *cursor, struct slice name, struct volume_attr *out)
{
    const struct volume_time now = volume_now(cursor->volume);
    const struct volume_attr plain = {.mode = S_IFDIR | 0755,
                                      .uid = cursor->owner.given ? cursor->owner.uid : geteuid(),
                                      .gid = cursor->owner.given ? cursor->owner.gid : getegid(),
                                      .atime = now,
                                      .mtime = now,
                                      .ctime = now};
    const struct merger_name place = {volume_cursor_directory(cursor), name, name};
    struct slice draft = slice_empty();
    builder_begin(cursor->builder, slice_empty(), &plain, false);
    int error = builder_end(cursor->builder, &draft);
    if (error == 0)
        error = merger_add(cursor->merger, &place, draft);
    return error < 0 ? error : merger_lookup(cursor->merger, place.directory, name, out);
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
    climb_to(cursor, move->depth);
    int error = merger_lookup(cursor->merger, volume_cursor_directory(cursor), name, &attr);
    if (error == -ENOENT && create)
        error = make_directory(cursor, name, &attr);
    if (error != 0)
        return error;
    if (S_ISDIR(attr.mode)) {
        error = push(cursor, name, attr.ino);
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
        if (move->depth < cursor->depth && has_name(&cursor->levels[move->depth], name))
            move->depth++;
        else if (slice_is(name, ".."))
            error = move->depth-- == 0 ? -EXDEV : 0;
        else if (name.length > 0 && !slice_is(name, "."))
            error = descend(cursor, move, name, create);
    }
    return error;
}

int volume_cursor_go(struct volume_cursor *cursor, struct slice path, bool create)
{
    struct cursor_move move = {0};
    const int error = follow(cursor, &move, path, create);
    if (error == 0)
        climb_to(cursor, move.depth);
    return error;
}

void volume_cursor_leave(struct volume_cursor *cursor)
{
    climb_to(cursor, 0);
    free(cursor->levels);
    cursor->levels = NULL;
    cursor->capacity = 0;
}
