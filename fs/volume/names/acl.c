/* POSIX ACLs as the kernel passes them in xattrs. They are kept here, and enforced there. */
#include "fs/volume/names/names.h"

enum acl_tag {
    TAG_OWNER = 0x01,
    TAG_USER = 0x02,
    TAG_OWNING_GROUP = 0x04,
    TAG_GROUP = 0x08,
    TAG_MASK = 0x10,
    TAG_OTHER = 0x20,
};

enum {
    ACL_VERSION = 2,
    ACL_HEADER_BYTES = sizeof(le32),
    TAGS_NAMED = TAG_USER | TAG_GROUP,
    TAGS_REQUIRED = TAG_OWNER | TAG_OWNING_GROUP | TAG_OTHER,
};

struct acl_entry {
    le16 tag;
    le16 permissions;
    le32 id;
};

static size_t entry_count(struct slice acl)
{
    return (acl.length - ACL_HEADER_BYTES) / sizeof(struct acl_entry);
}

bool acl_is_extended(struct slice acl)
{
    return entry_count(acl) > 3;
}

/* Where in a mode an entry's permissions go, or -1. An extended ACL always has a mask. */
static int32_t shift_of(struct slice acl, uint32_t tag)
{
    if (tag == (acl_is_extended(acl) ? TAG_MASK : TAG_OWNING_GROUP))
        return 3;
    if (tag == TAG_OWNER)
        return 6;
    return tag == TAG_OTHER ? 0 : -1;
}

bool acl_parse(struct slice acl, uint32_t *mode)
{
    if (acl.length < ACL_HEADER_BYTES || le32_get(acl.data) != ACL_VERSION ||
        (acl.length - ACL_HEADER_BYTES) % sizeof(struct acl_entry) != 0)
        return false;
    const struct acl_entry *entries = (const void *)(acl.data + ACL_HEADER_BYTES);
    uint32_t seen = 0;
    uint32_t previous = 0;
    *mode = 0;
    for (size_t i = 0; i < entry_count(acl); i++) {
        const uint32_t tag = le16_get(&entries[i].tag);
        const uint32_t permissions = le16_get(&entries[i].permissions);
        const bool in_order = tag > previous || (tag == previous && tag & TAGS_NAMED);
        if (!in_order || tag > TAG_OTHER || (tag & (tag - 1)) != 0 || permissions > S_IRWXO)
            return false;
        const int32_t shift = shift_of(acl, tag);
        if (shift >= 0)
            *mode |= permissions << shift;
        seen |= tag;
        previous = tag;
    }
    return (seen & TAGS_REQUIRED) == TAGS_REQUIRED && (seen & TAG_MASK || !(seen & TAGS_NAMED));
}

static int load(struct volume *volume, const struct inode *inode, const char *name,
                struct writer *acl, uint32_t *mode)
{
    const int result = xattr_get(volume, inode, slice_of_string(name), acl);
    if (result == 0 && !acl_parse(writer_slice(acl), mode))
        return volume_damage(volume, inode->attr.ino, "ACL");
    return result;
}

/* Stores a well-formed ACL as the access ACL, with the file's permission bits put into it. */
static int put_access(struct change *change, struct file *file, struct writer *acl)
{
    const struct slice bytes = writer_slice(acl);
    struct acl_entry *entries = (void *)(acl->data + ACL_HEADER_BYTES);
    for (size_t i = 0; i < entry_count(bytes); i++) {
        const int32_t shift = shift_of(bytes, le16_get(&entries[i].tag));
        if (shift >= 0)
            le16_set(&entries[i].permissions, file->inode.attr.mode >> shift & S_IRWXO);
    }
    return xattr_put(change, file, slice_of_string(VOLUME_ACCESS_ACL), bytes);
}

int acl_follow_mode(struct change *change, struct file *file)
{
    struct writer acl = {0};
    uint32_t unused;
    int result = load(change->volume, &file->inode, VOLUME_ACCESS_ACL, &acl, &unused);
    if (result == 0)
        result = put_access(change, file, &acl);
    writer_release(&acl);
    return result == -ENODATA ? 0 : result;
}

int acl_inherit(struct change *change, const struct inode *directory, uint32_t umask,
                struct file *file)
{
    struct writer acl = {0};
    uint32_t allowed = ~umask;
    int result = load(change->volume, directory, VOLUME_DEFAULT_ACL, &acl, &allowed);
    file->inode.attr.mode &= allowed | ~(uint32_t)ACCESSPERMS;
    if (result == 0 && S_ISDIR(file->inode.attr.mode))
        result = xattr_put(change, file, slice_of_string(VOLUME_DEFAULT_ACL), writer_slice(&acl));
    if (result == 0 && acl_is_extended(writer_slice(&acl)))
        result = put_access(change, file, &acl);
    writer_release(&acl);
    return result == -ENODATA ? 0 : result;
}
