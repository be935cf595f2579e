/*
 * Extended attributes: in the inode while they fit, otherwise one record each. One that is outside
 * stays there when it is replaced, so a reader with an older copy of the inode cannot miss it.
 */
#include <sys/xattr.h>

#include "fs/volume/names/names.h"

/* Where an attribute was found. */
struct found_xattr {
    bool exists;
    bool outside;
    struct outside_xattr value;
    uint8_t record[STORE_RECORD_MAX];
};

static int find(struct volume *volume, const struct inode *inode, struct slice name,
                struct found_xattr *out)
{
    out->exists = out->outside = false;
    out->value = (struct outside_xattr){0};
    for (struct reader reader = reader_of(inode->xattrs); !out->exists && reader_more(&reader);) {
        out->exists = slice_equal(reader_string(&reader), name);
        out->value.bytes = reader_string(&reader);
    }
    if (out->exists || inode->outside_xattrs == 0)
        return 0;
    const struct key key = key_of_xattr(inode->attr.ino, name);
    size_t length;
    const int result = owned_get(volume, inode->attr.ino, KEY_XATTR, &key, out->record, &length);
    if (result < 0)
        return result == -ENOENT ? 0 : result;
    if (!outside_xattr_decode(slice_of(out->record, length), &out->value))
        return volume_damage(volume, inode->attr.ino, "extended attribute");
    out->exists = out->outside = true;
    return 0;
}

int xattr_get(struct volume *volume, const struct inode *inode, struct slice name,
              struct writer *out)
{
    struct found_xattr found;
    const int result = find(volume, inode, name, &found);
    if (!found.exists)
        return first_error(result, -ENODATA);
    const struct store_blob *blob = &found.value.blob;
    if (blob->length == 0) {
        writer_bytes(out, found.value.bytes);
        return out->failed ? -ENOMEM : 0;
    }
    void *buffer = writer_extend(out, blob->length);
    return buffer != NULL ? store_read_blob(volume->store, blob, 0, blob->length, buffer) : -ENOMEM;
}

/* Replaces an attribute in the inode, or with no `value` removes it. False if it does not fit. */
static bool edit_inside(const struct volume_layout *layout, struct file *file, struct slice name,
                        const struct slice *value)
{
    struct inode *inode = &file->inode;
    const size_t left = layout->body_max - (inode->mapped ? 0 : inode->contents.length);
    uint8_t memory[sizeof file->new_xattrs];
    struct writer edited = writer_fixed(memory, min_u64(layout->xattrs_max, left));
    for (struct reader reader = reader_of(inode->xattrs); reader_more(&reader);) {
        const struct slice other = reader_string(&reader);
        const struct slice bytes = reader_string(&reader);
        if (!slice_equal(other, name)) {
            writer_string(&edited, other);
            writer_string(&edited, bytes);
        }
    }
    if (value != NULL) {
        writer_string(&edited, name);
        writer_string(&edited, *value);
    }
    if (!edited.failed)
        inode->xattrs = slice_copy(file->new_xattrs, writer_slice(&edited));
    return !edited.failed;
}

static void discard(struct change *change, struct file *file, struct slice name,
                    const struct found_xattr *found)
{
    struct volume *volume = change->volume;
    if (!found->outside) {
        edit_inside(&volume->layout, file, name, NULL);
        return;
    }
    const struct key key = key_of_xattr(file->inode.attr.ino, name);
    store_batch_delete(change->batch, key_slice(&key));
    if (found->value.blob.length > 0)
        store_batch_free_blob(change->batch, &found->value.blob);
    file->inode.outside_xattrs--;
}

static int put_outside(struct change *change, struct inode *inode, struct slice name,
                       struct slice value)
{
    struct outside_xattr xattr = {.bytes = value};
    if (inode->outside_xattrs == UINT32_MAX)
        return -ENOSPC;
    if (value.length >= change->volume->layout.value_max) {
        const int result = store_batch_write_blob(change->batch, value, &xattr.blob);
        if (result < 0)
            return result;
    }
    uint8_t memory[STORE_RECORD_MAX];
    struct writer record = writer_fixed(memory, sizeof memory);
    const struct key key = key_of_xattr(inode->attr.ino, name);
    outside_xattr_encode(&xattr, &record);
    store_batch_put(change->batch, key_slice(&key), writer_slice(&record));
    inode->outside_xattrs++;
    return 0;
}

static int overwrite(struct change *change, struct file *file, struct slice name,
                     struct slice value, const struct found_xattr *found)
{
    if (found->exists)
        discard(change, file, name, found);
    if (!found->outside && edit_inside(&change->volume->layout, file, name, &value))
        return 0;
    return put_outside(change, &file->inode, name, value);
}

int xattr_put(struct change *change, struct file *file, struct slice name, struct slice value)
{
    struct found_xattr found;
    const int result = find(change->volume, &file->inode, name, &found);
    return result < 0 ? result : overwrite(change, file, name, value, &found);
}

static bool is_named(struct slice name, const char *text)
{
    return slice_equal(name, slice_of_string(text));
}

static bool is_acl(struct slice name)
{
    return is_named(name, VOLUME_ACCESS_ACL) || is_named(name, VOLUME_DEFAULT_ACL);
}

static int validate_name(struct slice name)
{
    static const char *const namespaces[] = {"user.", "trusted.", "security."};
    if (name.length == 0 || name.length > VOLUME_NAME_MAX)
        return -ERANGE;
    if (memchr(name.data, 0, name.length) != NULL)
        return -EINVAL;
    for (size_t i = 0; i < sizeof namespaces / sizeof *namespaces; i++) {
        const size_t length = strlen(namespaces[i]);
        if (name.length >= length && memcmp(name.data, namespaces[i], length) == 0)
            return name.length > length ? 0 : -EINVAL;
    }
    return is_acl(name) ? 0 : -EOPNOTSUPP;
}

/* Hands gathered bytes to the caller as the system calls do, and frees them. */
static int deliver(int result, struct writer *bytes, void *out, size_t capacity, size_t *length)
{
    if (result == 0 && bytes->failed)
        result = -ENOMEM;
    if (result == 0 && capacity > 0 && bytes->length > capacity)
        result = -ERANGE;
    if (result == 0 && capacity > 0)
        slice_copy(out, writer_slice(bytes));
    *length = bytes->length;
    writer_release(bytes);
    return result;
}

int volume_getxattr(struct volume *volume, uint64_t ino, struct slice name, void *value,
                    size_t capacity, size_t *length)
{
    struct writer bytes = {0};
    struct file file;
    const uint32_t pin = store_pin(volume->store);
    int result = validate_name(name);
    if (result == 0)
        result = file_load(volume, ino, &file);
    if (result == 0)
        result = xattr_get(volume, &file.inode, name, &bytes);
    store_unpin(volume->store, pin);
    return deliver(result, &bytes, value, capacity, length);
}

struct name_list {
    const struct volume *volume;
    uint64_t ino;
    struct writer names;
};

static void append_name(struct name_list *list, struct slice name)
{
    writer_bytes(&list->names, name);
    writer_u8(&list->names, 0);
}

static int visit_outside(void *context, struct slice key, struct slice value)
{
    struct name_list *list = context;
    struct key_parts parts;
    (void)value;
    if (!key_parse(key, &parts))
        return volume_damage(list->volume, list->ino, "extended attribute");
    append_name(list, parts.name);
    return 0;
}

int volume_listxattr(struct volume *volume, uint64_t ino, char *names, size_t capacity,
                     size_t *length)
{
    struct name_list list = {.volume = volume, .ino = ino};
    struct file file;
    int result = file_load(volume, ino, &file);
    if (result < 0)
        return result;
    for (struct reader reader = reader_of(file.inode.xattrs); reader_more(&reader);) {
        append_name(&list, reader_string(&reader));
        reader_string(&reader);
    }
    if (file.inode.outside_xattrs > 0) {
        const struct key from = key_of(KEY_XATTR, ino);
        const struct key to = key_of(KEY_XATTR, ino + 1);
        bool incomplete = false;
        result = owned_scan(volume, ino, KEY_XATTR, &from, &to, visit_outside, &list, &incomplete);
        result = incomplete ? -EIO : result;
    }
    return deliver(result, &list.names, names, capacity, length);
}

/* Sets the mode from an access ACL. `*value` becomes NULL if nothing is left to store. */
static int admit_acl(struct volume_attr *attr, struct slice name, const struct slice **value)
{
    uint32_t mode;
    if (S_ISLNK(attr->mode))
        return -EOPNOTSUPP;
    if (*value == NULL || (*value)->length == 0 || (*value)->length == sizeof(le32)) {
        *value = NULL;
        return 0;
    }
    if (!acl_parse(**value, &mode))
        return -EINVAL;
    if (is_named(name, VOLUME_DEFAULT_ACL))
        return S_ISDIR(attr->mode) ? 0 : -EACCES;
    attr->mode = (attr->mode & ~(uint32_t)ACCESSPERMS) | mode;
    if (!acl_is_extended(**value))
        *value = NULL;
    return 0;
}

int xattr_admit(struct volume_attr *attr, struct slice name, const struct slice **value)
{
    const int result = validate_name(name);
    return result == 0 && is_acl(name) ? admit_acl(attr, name, value) : result;
}

/* Sets an attribute, or with no `value` removes it. As on ext4, an ACL ignores `flags`. */
static int edit(struct change *change, uint64_t ino, struct slice name, const struct slice *value,
                uint32_t flags)
{
    struct file file;
    struct found_xattr found;
    int result = validate_name(name);
    if (result == 0)
        result = file_load(change->volume, ino, &file);
    if (result == 0)
        result = find(change->volume, &file.inode, name, &found);
    if (result != 0)
        return result;
    if (is_acl(name))
        result = admit_acl(&file.inode.attr, name, &value);
    else if (flags & (found.exists ? XATTR_CREATE : XATTR_REPLACE))
        result = found.exists ? -EEXIST : -ENODATA;
    if (result < 0)
        return result;
    if (value != NULL) {
        result = overwrite(change, &file, name, *value, &found);
    } else if (found.exists) {
        store_batch_use_reserve(change->batch);
        discard(change, &file, name, &found);
    }
    file.inode.attr.ctime = change->now;
    change_save(change, &file);
    return result;
}

int volume_setxattr(struct volume *volume, uint64_t ino, struct slice name, struct slice value,
                    uint32_t flags)
{
    if ((flags & ~(uint32_t)(XATTR_CREATE | XATTR_REPLACE)) != 0)
        return -EINVAL;
    if (value.length > VOLUME_XATTR_MAX)
        return -E2BIG;
    struct change change;
    change_begin_on(&change, volume, ino);
    return change_end(&change, edit(&change, ino, name, &value, flags));
}

int volume_removexattr(struct volume *volume, uint64_t ino, struct slice name)
{
    struct change change;
    change_begin_on(&change, volume, ino);
    return change_end(&change, edit(&change, ino, name, NULL, XATTR_REPLACE));
}
