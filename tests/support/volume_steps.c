/* The random operations of the volume's model. */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>

#include "engine/base/bytes.h"
#include "tests/support/volume_fixture.h"
#include "tests/support/volume_model.h"

struct step {
    struct volume_model *model;
    struct volume *volume;
    struct rng *rng;
};

/* A name in a directory, which may have been removed. */
struct spot {
    struct model_inode *directory;
    struct model_name name;
    uint32_t *slot;
    struct model_inode *inode; /* NULL if the name is free */
};

static uint32_t below(const struct step *step, uint64_t limit)
{
    return (uint32_t)rng_below(step->rng, limit);
}

/* As often near 10 as near 10,000. */
static size_t any_scale(const struct step *step, size_t limit)
{
    return below(step, (limit >> below(step, 12)) + 1);
}

/* Of a type, or of any if that is 0. The root stands in if there is none. */
static struct model_inode *pick(const struct step *step, uint32_t type)
{
    const uint32_t start = below(step, MODEL_INODES);
    for (uint32_t i = 0; i < MODEL_INODES; i++) {
        struct model_inode *inode = &step->model->inodes[(start + i) % MODEL_INODES];
        if (inode->ino != 0 && (type == 0 || (inode->mode & S_IFMT) == type))
            return inode;
    }
    return &step->model->inodes[MODEL_ROOT];
}

static struct spot pick_spot(const struct step *step, bool prefer_used)
{
    struct model_inode *directory = pick(step, S_IFDIR);
    uint32_t name = below(step, MODEL_NAMES);
    for (uint32_t i = 0; prefer_used && i < MODEL_NAMES && directory->children[name] == 0; i++)
        name = (name + 1) % MODEL_NAMES;
    uint32_t *slot = &directory->children[name];
    return (struct spot){directory, model_name(name), slot,
                         *slot != 0 ? &step->model->inodes[*slot] : NULL};
}

static int free_spot_error(const struct spot *spot)
{
    if (spot->directory->names == 0)
        return -ENOENT;
    return spot->inode != NULL ? -EEXIST : 0;
}

static int removal_error(const struct model_inode *inode, bool as_directory)
{
    if (S_ISDIR(inode->mode) != as_directory)
        return as_directory ? -ENOTDIR : -EISDIR;
    for (uint32_t name = 0; name < MODEL_NAMES; name++)
        if (inode->children[name] != 0)
            return -ENOTEMPTY;
    return 0;
}

static void step_make(const struct step *step)
{
    static const uint32_t types[] = {S_IFREG, S_IFREG, S_IFREG, S_IFDIR, S_IFLNK, S_IFIFO};
    const struct spot spot = pick_spot(step, false);
    uint32_t index = MODEL_ROOT;
    while (index < MODEL_INODES && step->model->inodes[index].ino != 0)
        index++;
    if (index == MODEL_INODES)
        return;
    char target[VOLUME_SYMLINK_MAX];
    memset(target, (int)('A' + below(step, 26)), sizeof target);
    struct volume_new what = {.mode = types[below(step, 6)] | ACCESSPERMS};
    what.target = slice_of(target, S_ISLNK(what.mode) ? 1 + any_scale(step, sizeof target - 1) : 0);
    struct volume_attr attr;
    const int result = volume_make(step->volume, &fixture_caller, spot.directory->ino,
                                   NAME(spot.name.text), &what, &attr);
    ck_assert_int_eq(result, free_spot_error(&spot));
    if (result < 0)
        return;
    struct model_inode *inode = &step->model->inodes[index];
    *inode = (struct model_inode){.ino = attr.ino, .uid = fixture_caller.uid, .names = 1};
    inode->mode = S_ISLNK(what.mode) ? what.mode : what.mode & ~fixture_caller.umask;
    model_resize(&inode->contents, what.target.length);
    slice_copy(inode->contents.data, what.target);
    *spot.slot = index;
}

static void step_link(const struct step *step)
{
    struct model_inode *inode = pick(step, 0);
    const struct spot spot = pick_spot(step, false);
    int expected = first_error(free_spot_error(&spot), S_ISDIR(inode->mode) ? -EPERM : 0);
    expected = first_error(expected, inode->names == 0 ? -ENOENT : 0);
    struct volume_attr attr;
    ck_assert_int_eq(
        volume_link(step->volume, inode->ino, spot.directory->ino, NAME(spot.name.text), &attr),
        expected);
    if (expected < 0)
        return;
    volume_forget(step->volume, inode->ino, 1);
    inode->names++;
    *spot.slot = (uint32_t)(inode - step->model->inodes);
}

static void step_remove(const struct step *step)
{
    const struct spot spot = pick_spot(step, true);
    const bool as_directory = below(step, 3) == 0;
    const int result = (as_directory ? volume_rmdir : volume_unlink)(
        step->volume, spot.directory->ino, NAME(spot.name.text));
    ck_assert_int_eq(result,
                     spot.inode != NULL ? removal_error(spot.inode, as_directory) : -ENOENT);
    if (spot.inode != NULL && result == 0) {
        spot.inode->names--;
        *spot.slot = 0;
    }
}

static bool contains(const struct volume_model *model, const struct model_inode *outer,
                     const struct model_inode *inner)
{
    bool found = outer == inner;
    for (uint32_t name = 0; outer != NULL && name < MODEL_NAMES && !found; name++)
        found = outer->children[name] != 0 &&
                contains(model, &model->inodes[outer->children[name]], inner);
    return found;
}

static int rename_error(const struct volume_model *model, const struct spot *from,
                        const struct spot *to, uint32_t flags)
{
    if (from->inode == NULL || to->directory->names == 0 ||
        (flags == RENAME_EXCHANGE && to->inode == NULL))
        return -ENOENT;
    if (flags == RENAME_NOREPLACE && to->inode != NULL)
        return -EEXIST;
    if (contains(model, from->inode, to->directory))
        return -EINVAL;
    if (contains(model, to->inode, from->directory))
        return flags == RENAME_EXCHANGE ? -EINVAL : -ENOTEMPTY;
    if (flags == RENAME_EXCHANGE || to->inode == NULL || to->inode == from->inode)
        return 0;
    return removal_error(to->inode, S_ISDIR(from->inode->mode));
}

static void step_rename(const struct step *step)
{
    static const uint32_t choices[] = {0, 0, RENAME_NOREPLACE, RENAME_EXCHANGE};
    const uint32_t flags = choices[below(step, 4)];
    const struct spot from = pick_spot(step, true);
    const struct spot to = pick_spot(step, flags == RENAME_EXCHANGE);
    const int result =
        volume_rename(step->volume, &fixture_caller, from.directory->ino, NAME(from.name.text),
                      to.directory->ino, NAME(to.name.text), flags);
    ck_assert_int_eq(result, rename_error(step->model, &from, &to, flags));
    if (result < 0 || from.inode == to.inode)
        return;
    const uint32_t replaced = *to.slot;
    *to.slot = *from.slot;
    *from.slot = flags == RENAME_EXCHANGE ? replaced : 0;
    if (flags != RENAME_EXCHANGE && to.inode != NULL)
        to.inode->names--;
}

static void step_let_go(const struct step *step)
{
    for (uint32_t i = MODEL_ROOT; i < MODEL_INODES; i++) {
        struct model_inode *inode = &step->model->inodes[i];
        struct volume_attr attr;
        if (inode->ino == 0 || inode->names > 0 || below(step, 2) == 0)
            continue;
        ck_assert_pstr_eq(model_compare_inode(step->model, inode, step->volume), NULL);
        volume_forget(step->volume, inode->ino, 1);
        ck_assert_int_eq(volume_getattr(step->volume, inode->ino, &attr), -ESTALE);
        model_free_inode(inode);
    }
}

/* In stretches longer than a block, so that one write may have blocks of both kinds. */
static void make_mostly_compressible(const struct step *step, uint8_t *bytes, size_t length)
{
    uint8_t mask = 0;
    for (size_t i = 0; i < length; i++) {
        if (i % 200000 == 0)
            mask = below(step, 4) == 0 ? 0xff : 0x0f;
        bytes[i] &= mask;
    }
}

static void step_write(const struct step *step)
{
    struct model_inode *inode = pick(step, S_IFREG);
    struct model_bytes *contents = &inode->contents;
    const size_t limit = step->model->size_max;
    const size_t choices[] = {contents->length, below(step, contents->length + 1),
                              below(step, contents->length + 1), any_scale(step, limit)};
    const size_t offset = choices[below(step, 4)];
    const size_t length =
        min_u64(1 + any_scale(step, any_scale(step, (1 << 20) - 1)), limit - offset);
    if (!S_ISREG(inode->mode) || length == 0)
        return;
    model_resize(contents, max_u64(contents->length, offset + length));
    rng_fill(step->rng, contents->data + offset, length);
    if (step->model->compressible)
        make_mostly_compressible(step, contents->data + offset, length);
    must_write(step->volume, inode->ino, offset, contents->data + offset, length);
}

static void step_truncate(const struct step *step)
{
    struct model_inode *inode = pick(step, S_IFREG);
    if (!S_ISREG(inode->mode))
        return;
    model_resize(&inode->contents, any_scale(step, step->model->size_max));
    must_truncate(step->volume, inode->ino, inode->contents.length);
}

static void step_punch(const struct step *step)
{
    struct model_inode *inode = pick(step, S_IFREG);
    const size_t size = inode->contents.length;
    const size_t offset = below(step, size + 1);
    const size_t length = 1 + any_scale(step, 2 * size);
    ck_assert_int_eq(volume_fallocate(step->volume, inode->ino,
                                      FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, length),
                     S_ISREG(inode->mode) ? 0 : -EISDIR);
    if (offset < size)
        memset(inode->contents.data + offset, 0, min_u64(length, size - offset));
}

/* Where the holes are is the volume's choice, but they must hide nothing. */
static void step_seek(const struct step *step)
{
    const struct model_inode *inode = pick(step, S_IFREG);
    const size_t size = inode->contents.length;
    if (size == 0)
        return;
    uint64_t hole;
    uint64_t data = size;
    ck_ok(volume_seek(step->volume, inode->ino, below(step, size), false, &hole));
    const int result = volume_seek(step->volume, inode->ino, hole, true, &data);
    ck_assert(result == 0 ? data > hole && data < size : result == -ENXIO);
    while (hole < data && inode->contents.data[hole] == 0)
        hole++;
    ck_assert_uint_eq(hole, data);
}

static void step_xattr(const struct step *step)
{
    struct model_inode *inode = pick(step, 0);
    const uint32_t index = below(step, MODEL_XATTRS);
    const struct model_name name = model_xattr_name(index);
    struct model_bytes *value = &inode->xattrs[index];
    if (below(step, 3) == 0) {
        ck_assert_int_eq(volume_removexattr(step->volume, inode->ino, NAME(name.text)),
                         value->data != NULL ? 0 : -ENODATA);
        free(value->data);
        *value = (struct model_bytes){0};
        return;
    }
    model_resize(value, any_scale(step, any_scale(step, VOLUME_XATTR_MAX)));
    rng_fill(step->rng, value->data, value->length);
    ck_ok(volume_setxattr(step->volume, inode->ino, NAME(name.text),
                          slice_of(value->data, value->length), 0));
}

static void step_chown(const struct step *step)
{
    struct model_inode *inode = pick(step, 0);
    struct volume_attr attr = {.uid = inode->uid = below(step, UINT32_MAX)};
    ck_ok(volume_setattr(step->volume, inode->ino, VOLUME_SET_UID, &attr, &attr));
    ck_assert_pstr_eq(model_compare_inode(step->model, inode, step->volume), NULL);
}

void model_step(struct volume_model *model, struct volume *volume, struct rng *rng)
{
    static const struct {
        void (*run)(const struct step *step);
        uint32_t percent;
    } operations[] = {
        {step_make, 12},  {step_link, 3},   {step_remove, 9},   {step_rename, 10},
        {step_let_go, 2}, {step_write, 42}, {step_truncate, 3}, {step_punch, 5},
        {step_seek, 2},   {step_xattr, 9},  {step_chown, 3},
    };
    const struct step step = {model, volume, rng};
    size_t i = 0;
    for (uint32_t draw = below(&step, 100); draw >= operations[i].percent; i++)
        draw -= operations[i].percent;
    operations[i].run(&step);
}
