/* Calls on modes, owners, times, extended attributes and ACLs. */
#include <endian.h>
#include <fcntl.h>
#include <inttypes.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <stdio.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "tests/posix/trace.h"

/* A name, or a descriptor's link in /proc, which also reaches a file that has no name. */
static struct path any_target(struct trace *trace)
{
    struct path path = likely_path(trace);
    if (one_in(trace, 3))
        snprintf(path.text, sizeof path.text, "/proc/self/fd/%d", any_file(trace));
    return path;
}

static bool is_descriptor(const struct path *path)
{
    return path->text[0] == '/';
}

static int any_follow(struct trace *trace, const struct path *path)
{
    return !is_descriptor(path) && one_in(trace, 2) ? AT_SYMLINK_NOFOLLOW : 0;
}

static void show_target(const struct path *path)
{
    const int fd = open(path->text, O_PATH | (is_descriptor(path) ? 0 : O_NOFOLLOW));
    show_file(fd);
    if (fd >= 0)
        close(fd);
}

static void call_chmod(struct trace *trace)
{
    const struct path path = any_target(trace);
    const mode_t mode = any_mode(trace);
    outcome(chmod(path.text, mode), "chmod %s, mode %o", path.text, mode);
    show_target(&path);
}

static uint32_t any_id(struct trace *trace)
{
    static const uint32_t ids[] = {0, TRACE_USER, TRACE_USER + 1, TRACE_USER + 2};
    return ONE_OF(trace, ids);
}

/* One of the two is always given; privileges.c covers the call with neither. */
static void call_chown(struct trace *trace)
{
    const struct path path = any_target(trace);
    const uid_t uid = one_in(trace, 3) ? (uid_t)-1 : any_id(trace);
    const gid_t gid = uid != (uid_t)-1 && one_in(trace, 3) ? (gid_t)-1 : any_id(trace);
    outcome(fchownat(AT_FDCWD, path.text, uid, gid, any_follow(trace, &path)), "chown %s to %d:%d",
            path.text, (int)uid, (int)gid);
    show_target(&path);
}

/* From 1902 to 2001, or from 2200 to 2300. */
static struct timespec any_time(struct trace *trace)
{
    static const long specials[] = {UTIME_NOW, UTIME_NOW, UTIME_OMIT, 0, 999999999, 1000000000};
    struct timespec time = {.tv_sec = one_in(trace, 2) ? -2140000000 : 7260000000};
    time.tv_sec += (time_t)rng_below(&trace->rng, 3140000000);
    time.tv_nsec =
        one_in(trace, 2) ? ONE_OF(trace, specials) : (long)rng_below(&trace->rng, 1000000000);
    return time;
}

static void call_utimens(struct trace *trace)
{
    const struct path path = any_target(trace);
    const int flags = any_follow(trace, &path);
    struct timespec times[2];
    struct stat status;
    times[0] = any_time(trace);
    times[1] = any_time(trace);
    const int64_t result =
        outcome(utimensat(AT_FDCWD, path.text, times, flags), "utimens %s, %ld %ld", path.text,
                times[0].tv_nsec, times[1].tv_nsec);
    /* Later, the access time depends on how the host is mounted. */
    if (result == 0 && times[0].tv_nsec < 1000000000 &&
        fstatat(AT_FDCWD, path.text, &status, flags) == 0)
        printf("  accessed %jd.%09ld\n", (intmax_t)status.st_atime, status.st_atim.tv_nsec);
    show_target(&path);
}

static const char *const xattr_names[] = {
    "user.large", "user.a", "user.b", "trusted.a", "security.a", "user.", "system.a", "unknown.a",
};
static const char *const acl_names[] = {"system.posix_acl_access", "system.posix_acl_default"};

static const char *any_xattr_name(struct trace *trace)
{
    return one_in(trace, 4) ? ONE_OF(trace, acl_names) : ONE_OF(trace, xattr_names);
}

/* Together, a file's attributes stay within the one block that ext4 has for them. */
static void call_setxattr(struct trace *trace)
{
    const struct path path = any_target(trace);
    const char *name = ONE_OF(trace, xattr_names);
    uint8_t value[2600];
    const size_t length = rng_below(&trace->rng, name == xattr_names[0] ? sizeof value : 200);
    const int flags = one_in(trace, 2) ? 0 : (int)rng_below(&trace->rng, 4);
    rng_fill(&trace->rng, value, length);
    outcome(
        (any_follow(trace, &path) ? lsetxattr : setxattr)(path.text, name, value, length, flags),
        "setxattr %s, %s, %zu bytes, flags %d", path.text, name, length, flags);
}

static void call_getxattr(struct trace *trace)
{
    static const size_t capacities[] = {0, 20, 4096, 4096};
    const struct path path = any_target(trace);
    const char *name = any_xattr_name(trace);
    const size_t capacity = ONE_OF(trace, capacities);
    char bytes[4096];
    const ssize_t length = getxattr(path.text, name, bytes, capacity);
    outcome(length, "getxattr %s, %s, room %zu: %" PRIx64, path.text, name, capacity,
            digest(bytes, capacity > 0 ? length : 0));
    outcome(listxattr(path.text, bytes, capacity), "listxattr");
}

static void call_removexattr(struct trace *trace)
{
    const struct path path = any_target(trace);
    const char *name = any_xattr_name(trace);
    outcome(removexattr(path.text, name), "removexattr %s, %s", path.text, name);
}

/* Some lack the mask that their named entries need. */
static void call_set_acl(struct trace *trace)
{
    static const uint16_t tags[] = {ACL_USER_OBJ, ACL_USER, ACL_GROUP_OBJ,
                                    ACL_GROUP,    ACL_MASK, ACL_OTHER};
    const struct path path = any_target(trace);
    const char *name = ONE_OF(trace, acl_names);
    struct {
        uint32_t version;
        struct posix_acl_xattr_entry entries[COUNT(tags)];
    } acl = {.version = htole32(POSIX_ACL_XATTR_VERSION)};
    size_t count = 0;
    for (size_t i = 0; i < COUNT(tags); i++) {
        if (tags[i] & (ACL_USER | ACL_GROUP | ACL_MASK) && one_in(trace, 3))
            continue;
        acl.entries[count].e_tag = htole16(tags[i]);
        acl.entries[count].e_perm = htole16(one_in(trace, 2) ? 7 : rng_below(&trace->rng, 8));
        acl.entries[count++].e_id = htole32(any_id(trace));
    }
    const size_t length =
        sizeof acl.version + (one_in(trace, 20) ? 0 : count) * sizeof *acl.entries;
    outcome(setxattr(path.text, name, &acl, length, 0), "set %s of %s, %zu bytes", name, path.text,
            length);
    show_target(&path);
}

static void call_access(struct trace *trace)
{
    const struct path path = likely_path(trace);
    const int wanted = (int)rng_below(&trace->rng, 8);
    outcome(faccessat(AT_FDCWD, path.text, wanted, AT_EACCESS), "access %s, %d", path.text, wanted);
    show_xattrs(path.text);
}

const struct call attribute_calls[] = {
    {7, call_chmod},    {5, call_chown},    {8, call_utimens},
    {6, call_setxattr}, {3, call_getxattr}, {2, call_removexattr},
    {5, call_set_acl},  {3, call_access},   {0, NULL},
};
