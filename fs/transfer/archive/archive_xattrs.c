#include "fs/transfer/archive/archive_xattrs.h"

#include <archive.h>
#include <ctype.h>
#include <errno.h>
#include <grp.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <pwd.h>
#include <stdlib.h>
#include <sys/stat.h>

enum {
    ACCOUNT_BYTES = 64 << 10
};

static bool find_pair(struct slice pairs, struct slice name, struct slice *value)
{
    for (struct reader reader = reader_of(pairs); reader_more(&reader);) {
        const bool found = slice_equal(reader_string(&reader), name);
        *value = reader_string(&reader);
        if (found)
            return true;
    }
    return false;
}

static void add_pair(struct archive_xattrs *xattrs, struct slice name, struct slice value)
{
    struct slice earlier;
    if (find_pair(writer_slice(&xattrs->pairs), name, &earlier))
        return;
    writer_string(&xattrs->pairs, name);
    writer_string(&xattrs->pairs, value);
}

/* Undoes every %XX, or only the two that GNU tar writes. */
static struct slice unescape(struct writer *out, struct slice name, bool all)
{
    out->length = 0;
    for (size_t i = 0; i < name.length; i++) {
        uint8_t byte = name.data[i];
        if (byte == '%' && i + 2 < name.length && isxdigit(name.data[i + 1]) &&
            isxdigit(name.data[i + 2])) {
            const char digits[] = {(char)name.data[i + 1], (char)name.data[i + 2], 0};
            const uint8_t meant = (uint8_t)strtoul(digits, NULL, 16);
            if (all || meant == '%' || meant == '=') {
                byte = meant;
                i += 2;
            }
        }
        writer_u8(out, byte);
    }
    return writer_slice(out);
}

/*
 * libarchive unescapes LIBARCHIVE.xattr names but not SCHILY.xattr ones, and bsdtar writes each
 * attribute both ways. So a name is either one of such a pair, or as GNU tar escaped it.
 */
static struct slice true_name(struct archive_xattrs *xattrs, struct slice all, struct slice name)
{
    if (memchr(name.data, '%', name.length) == NULL)
        return name;
    for (struct reader reader = reader_of(all); reader_more(&reader); reader_string(&reader)) {
        const struct slice other = reader_string(&reader);
        if (slice_equal(other, name))
            continue;
        if (slice_equal(unescape(&xattrs->scratch, other, true), name))
            return name;
        if (slice_equal(unescape(&xattrs->scratch, name, true), other))
            return other;
    }
    return unescape(&xattrs->scratch, name, false);
}

static bool linux_has(struct slice name)
{
    return slice_starts(name, "user.") || slice_starts(name, "trusted.") ||
           slice_starts(name, "security.") || slice_is(name, VOLUME_ACCESS_ACL) ||
           slice_is(name, VOLUME_DEFAULT_ACL);
}

static void warn_foreign(struct archive_xattrs *xattrs, struct slice path,
                         const struct transfer_listener *listener)
{
    if (!xattrs->warned)
        tell_warning(listener, path,
                     "attributes of kinds that Linux lacks are left out, here and from now on");
    xattrs->warned = true;
}

static int gather_named(struct archive_xattrs *xattrs, struct archive_entry *from,
                        struct slice path, const struct transfer_listener *listener)
{
    struct writer all = {0};
    const char *text;
    const void *data;
    size_t length;
    archive_entry_xattr_reset(from);
    while (archive_entry_xattr_next(from, &text, &data, &length) == ARCHIVE_OK) {
        writer_string(&all, slice_of_string(text));
        writer_string(&all, slice_of(data, length));
    }
    for (struct reader reader = reader_of(writer_slice(&all)); reader_more(&reader);) {
        const struct slice name = true_name(xattrs, writer_slice(&all), reader_string(&reader));
        const struct slice value = reader_string(&reader);
        if (linux_has(name))
            add_pair(xattrs, name, value);
        else
            warn_foreign(xattrs, path, listener);
    }
    const int error = all.failed ? -ENOMEM : 0;
    writer_release(&all);
    return error;
}

/* GNU tar gives only the name where there is one. Returns -1 if this host does not know it. */
static int32_t id_of_name(const char *name, bool user)
{
    char memory[ACCOUNT_BYTES];
    struct passwd account;
    struct passwd *found_account = NULL;
    struct group group;
    struct group *found_group = NULL;
    char *end;
    if (name == NULL)
        return -1;
    const uint64_t number = strtoull(name, &end, 10);
    if (end != name && *end == 0 && number < UINT32_MAX)
        return (int32_t)number;
    if (user)
        getpwnam_r(name, &account, memory, sizeof memory, &found_account);
    else
        getgrnam_r(name, &group, memory, sizeof memory, &found_group);
    if (found_account != NULL)
        return (int32_t)account.pw_uid;
    return found_group != NULL ? (int32_t)group.gr_gid : -1;
}

static uint16_t linux_tag(int tag)
{
    switch (tag) {
    case ARCHIVE_ENTRY_ACL_USER_OBJ:
        return ACL_USER_OBJ;
    case ARCHIVE_ENTRY_ACL_USER:
        return ACL_USER;
    case ARCHIVE_ENTRY_ACL_GROUP_OBJ:
        return ACL_GROUP_OBJ;
    case ARCHIVE_ENTRY_ACL_GROUP:
        return ACL_GROUP;
    case ARCHIVE_ENTRY_ACL_MASK:
        return ACL_MASK;
    default:
        return ACL_OTHER;
    }
}

static int compare_rules(const void *left, const void *right)
{
    const struct posix_acl_xattr_entry *a = left;
    const struct posix_acl_xattr_entry *b = right;
    if (a->e_tag != b->e_tag)
        return le16toh(a->e_tag) < le16toh(b->e_tag) ? -1 : 1;
    return (le32toh(a->e_id) > le32toh(b->e_id)) - (le32toh(a->e_id) < le32toh(b->e_id));
}

/* An ACL that also came as an xattr is taken from there, since that has numbers for names. */
static void gather_acl(struct archive_xattrs *xattrs, struct archive_entry *from, int wanted,
                       struct slice path, const struct transfer_listener *listener)
{
    const struct slice xattr = slice_of_string(
        wanted == ARCHIVE_ENTRY_ACL_TYPE_ACCESS ? VOLUME_ACCESS_ACL : VOLUME_DEFAULT_ACL);
    struct writer *acl = &xattrs->scratch;
    struct slice earlier;
    if (archive_entry_acl_reset(from, wanted) == 0 ||
        find_pair(writer_slice(&xattrs->pairs), xattr, &earlier))
        return;
    acl->length = 0;
    writer_u32(acl, POSIX_ACL_XATTR_VERSION);
    int type, permissions, tag, id;
    const char *name;
    size_t count = 0;
    for (;
         archive_entry_acl_next(from, wanted, &type, &permissions, &tag, &id, &name) == ARCHIVE_OK;
         count++) {
        const bool named = tag == ARCHIVE_ENTRY_ACL_USER || tag == ARCHIVE_ENTRY_ACL_GROUP;
        /* libarchive cuts larger numbers down to the largest int. */
        if (named && (id < 0 || id == INT32_MAX))
            id = id_of_name(name, tag == ARCHIVE_ENTRY_ACL_USER);
        if (named && id == -1) {
            tell_problem(listener, path, "its ACL names '%s', who is unknown here",
                         name != NULL ? name : "");
            return;
        }
        const struct posix_acl_xattr_entry rule = {htole16(linux_tag(tag)),
                                                   htole16((uint16_t)(permissions & S_IRWXO)),
                                                   htole32(named ? (uint32_t)id : UINT32_MAX)};
        writer_bytes(acl, slice_of(&rule, sizeof rule));
    }
    if (acl->failed)
        return;
    qsort(acl->data + sizeof(le32), count, sizeof(struct posix_acl_xattr_entry), compare_rules);
    add_pair(xattrs, xattr, writer_slice(acl));
}

/* libarchive puts the owning group's rights in the mode, where Linux has the mask. */
static void put_mask_in_mode(const struct archive_xattrs *xattrs, uint32_t *mode)
{
    struct slice acl;
    if (!find_pair(writer_slice(&xattrs->pairs), slice_of_string(VOLUME_ACCESS_ACL), &acl))
        return;
    struct posix_acl_xattr_entry rule;
    for (size_t at = sizeof(le32); at + sizeof rule <= acl.length; at += sizeof rule) {
        memcpy(&rule, acl.data + at, sizeof rule);
        if (le16toh(rule.e_tag) == ACL_MASK)
            *mode = (*mode & ~(uint32_t)S_IRWXG) | (uint32_t)(le16toh(rule.e_perm) & S_IRWXO) << 3;
    }
}

int archive_xattrs_gather(struct archive_xattrs *xattrs, struct archive_entry *from,
                          struct transfer_entry *entry, const struct transfer_listener *listener)
{
    xattrs->pairs.length = 0;
    const int error = gather_named(xattrs, from, entry->path, listener);
    const int types = archive_entry_acl_types(from);
    if (types & ARCHIVE_ENTRY_ACL_TYPE_NFS4)
        warn_foreign(xattrs, entry->path, listener);
    if (types & ARCHIVE_ENTRY_ACL_TYPE_ACCESS)
        gather_acl(xattrs, from, ARCHIVE_ENTRY_ACL_TYPE_ACCESS, entry->path, listener);
    if (types & ARCHIVE_ENTRY_ACL_TYPE_DEFAULT)
        gather_acl(xattrs, from, ARCHIVE_ENTRY_ACL_TYPE_DEFAULT, entry->path, listener);
    put_mask_in_mode(xattrs, &entry->attr.mode);
    entry->xattrs = writer_slice(&xattrs->pairs);
    return xattrs->pairs.failed || xattrs->scratch.failed ? -ENOMEM : error;
}

void archive_xattrs_release(struct archive_xattrs *xattrs)
{
    writer_release(&xattrs->pairs);
    writer_release(&xattrs->scratch);
}
