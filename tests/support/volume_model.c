/* The model's state, and its comparison with a volume. */
#include "tests/support/volume_model.h"

#include <stdio.h>
#include <stdlib.h>

#include "engine/base/bytes.h"
#include "tests/support/volume_fixture.h"

struct model_name model_name(uint32_t index)
{
    static const size_t lengths[] = {1, 20, VOLUME_NAME_MAX, 90};
    struct model_name name = {0};
    memset(name.text, (int)('a' + index), lengths[index % 4]);
    return name;
}

struct model_name model_xattr_name(uint32_t index)
{
    struct model_name name;
    (void)snprintf(name.text, sizeof name.text, "user.%.250s", model_name(index).text);
    return name;
}

void model_resize(struct model_bytes *bytes, size_t length)
{
    ck_ok(array_reserve(&bytes->data, &bytes->capacity, length, 1));
    if (length > bytes->length)
        memset(bytes->data + bytes->length, 0, length - bytes->length);
    bytes->length = length;
}

void model_free_inode(struct model_inode *inode)
{
    free(inode->contents.data);
    for (uint32_t i = 0; i < MODEL_XATTRS; i++)
        free(inode->xattrs[i].data);
    *inode = (struct model_inode){0};
}

struct volume_model *model_create(size_t size_max)
{
    struct volume_model *model = calloc(1, sizeof *model);
    ck_assert_ptr_nonnull(model);
    model->size_max = size_max;
    model->inodes[MODEL_ROOT] =
        (struct model_inode){.ino = VOLUME_ROOT, .mode = S_IFDIR | 0755, .names = 1};
    return model;
}

static void make_private(struct model_bytes *bytes)
{
    const struct model_bytes shared = *bytes;
    if (shared.data == NULL)
        return;
    *bytes = (struct model_bytes){0};
    model_resize(bytes, shared.length);
    memcpy(bytes->data, shared.data, shared.length);
}

struct volume_model *model_clone(const struct volume_model *model)
{
    struct volume_model *clone = model_create(0);
    *clone = *model;
    for (uint32_t i = 0; i < MODEL_INODES; i++) {
        make_private(&clone->inodes[i].contents);
        for (uint32_t x = 0; x < MODEL_XATTRS; x++)
            make_private(&clone->inodes[i].xattrs[x]);
    }
    return clone;
}

void model_destroy(struct volume_model *model)
{
    for (uint32_t i = 0; i < MODEL_INODES; i++)
        model_free_inode(&model->inodes[i]);
    free(model);
}

void model_attach(struct volume_model *model, struct volume *volume)
{
    bool referenced[MODEL_INODES] = {false};
    uint32_t queue[MODEL_INODES] = {MODEL_ROOT};
    for (uint32_t next = 0, count = 1; next < count; next++) {
        const struct model_inode *parent = &model->inodes[queue[next]];
        for (uint32_t name = 0; name < MODEL_NAMES; name++) {
            const uint32_t child = parent->children[name];
            if (child == 0 || referenced[child])
                continue;
            ck_assert_uint_eq(must_find(volume, parent->ino, model_name(name).text),
                              model->inodes[child].ino);
            referenced[child] = true;
            queue[count++] = child;
        }
    }
    for (uint32_t i = 0; i < MODEL_INODES; i++)
        if (model->inodes[i].names == 0)
            model_free_inode(&model->inodes[i]);
}

static bool same_bytes(const struct model_bytes *expected, const void *found, size_t length)
{
    return slice_equal(slice_of(expected->data, expected->length), slice_of(found, length));
}

static bool same_contents(const struct model_inode *inode, struct volume *volume)
{
    char *found = malloc(inode->contents.length + VOLUME_SYMLINK_MAX + 1);
    size_t length = 0;
    int result = 0;
    ck_assert_ptr_nonnull(found);
    if (S_ISREG(inode->mode)) {
        result = volume_read(volume, inode->ino, 0, found, inode->contents.length + 1, &length);
    } else if (S_ISLNK(inode->mode)) {
        result = volume_readlink(volume, inode->ino, found);
        length = strlen(found);
    }
    const bool same = result == 0 && same_bytes(&inode->contents, found, length);
    free(found);
    return same;
}

static bool same_xattrs(const struct model_inode *inode, struct volume *volume)
{
    char found[VOLUME_XATTR_MAX];
    size_t length;
    size_t list_length = 0;
    for (uint32_t i = 0; i < MODEL_XATTRS; i++) {
        const struct model_name name = model_xattr_name(i);
        const struct model_bytes *expected = &inode->xattrs[i];
        const int result =
            volume_getxattr(volume, inode->ino, NAME(name.text), found, sizeof found, &length);
        if (expected->data == NULL ? result != -ENODATA
                                   : result != 0 || !same_bytes(expected, found, length))
            return false;
        list_length += expected->data != NULL ? strlen(name.text) + 1 : 0;
    }
    return volume_listxattr(volume, inode->ino, NULL, 0, &length) == 0 && length == list_length;
}

const char *model_compare_inode(const struct volume_model *model, const struct model_inode *inode,
                                struct volume *volume)
{
    uint64_t links = S_ISDIR(inode->mode) ? 2 * inode->names : inode->names;
    for (uint32_t name = 0; name < MODEL_NAMES; name++)
        links += S_ISDIR(model->inodes[inode->children[name]].mode);
    struct volume_attr attr;
    if (volume_getattr(volume, inode->ino, &attr) != 0)
        return "an inode is unreadable";
    if (attr.mode != inode->mode || attr.uid != inode->uid || attr.links != links)
        return "a mode, owner or link count differs";
    if (!same_contents(inode, volume))
        return "contents differ";
    return same_xattrs(inode, volume) ? NULL : "extended attributes differ";
}

struct listed {
    uint64_t inos[MODEL_NAMES];
    bool wrong;
};

static bool note_entry(void *context, const struct volume_entry *entry)
{
    struct listed *listed = context;
    const uint32_t index = (uint32_t)(entry->name.data[0] - 'a');
    if (entry->name.data[0] == '.')
        return true;
    if (index >= MODEL_NAMES || listed->inos[index] != 0 ||
        !slice_equal(entry->name, NAME(model_name(index).text)))
        listed->wrong = true;
    else
        listed->inos[index] = entry->attr.ino;
    return true;
}

static const char *compare_tree(const struct volume_model *model, const struct model_inode *inode,
                                struct volume *volume)
{
    const char *difference = model_compare_inode(model, inode, volume);
    struct listed listed = {0};
    if (difference != NULL || !S_ISDIR(inode->mode))
        return difference;
    if (volume_list(volume, inode->ino, 0, false, note_entry, &listed) != 0 || listed.wrong)
        return "a listing is wrong";
    for (uint32_t name = 0; name < MODEL_NAMES && difference == NULL; name++) {
        const struct model_inode *child = &model->inodes[inode->children[name]];
        struct volume_attr attr = {0};
        const int result = volume_lookup(volume, inode->ino, NAME(model_name(name).text), &attr);
        if (listed.inos[name] != child->ino || attr.ino != child->ino ||
            (result != 0 && result != -ENOENT))
            difference = "a name differs";
        else if (result == 0)
            difference = compare_tree(model, child, volume);
        if (result == 0)
            volume_forget(volume, attr.ino, 1);
    }
    return difference;
}

const char *model_compare(const struct volume_model *model, struct volume *volume)
{
    return compare_tree(model, &model->inodes[MODEL_ROOT], volume);
}
