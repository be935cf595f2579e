/* Calls that make, find, move and remove names. */
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "tests/posix/trace.h"

static void show_with_parent(struct path path)
{
    show_path(path.text);
    char *slash = strrchr(path.text, '/');
    if (slash != NULL) {
        *slash = '\0';
        show_path(path.text);
    }
}

static int any_open_flags(struct trace *trace)
{
    static const int modes[] = {O_RDONLY, O_WRONLY, O_RDWR, O_RDWR, O_RDWR, O_RDWR};
    static const struct {
        int flag;
        uint32_t odds;
    } extras[] = {{O_CREAT, 2},  {O_EXCL, 6},      {O_TRUNC, 6},    {O_APPEND, 6},
                  {O_DIRECT, 6}, {O_NOFOLLOW, 10}, {O_NOATIME, 20}, {O_DIRECTORY, 20}};
    int flags = ONE_OF(trace, modes);
    for (size_t i = 0; i < COUNT(extras); i++)
        flags |= one_in(trace, extras[i].odds) ? extras[i].flag : 0;
    return flags;
}

static void call_open(struct trace *trace)
{
    const int flags = any_open_flags(trace);
    const struct path path = flags & O_CREAT ? any_path(trace) : likely_path(trace);
    const mode_t mode = any_mode(trace);
    struct stat status = {.st_mode = S_IFREG};
    /* Opening a device or a FIFO is no business of the filesystem. */
    if (stat(path.text, &status) == 0 && !S_ISREG(status.st_mode) && !S_ISDIR(status.st_mode))
        return;
    const int fd = open(path.text, flags, mode);
    outcome(fd < 0 ? fd : 0, "open %s, flags %o, mode %o", path.text, flags, mode);
    show_with_parent(path);
    if (fd < 0)
        return;
    int *slot = &ONE_OF(trace, trace->files);
    if (*slot >= 0)
        outcome(close(*slot), "close %d", *slot);
    *slot = fd;
    printf("  is file %d\n", fd);
}

static void call_mkdir(struct trace *trace)
{
    const struct path path = any_path(trace);
    const mode_t mode = any_mode(trace);
    outcome(mkdir(path.text, mode), "mkdir %s, mode %o", path.text, mode);
    show_with_parent(path);
}

static void call_mknod(struct trace *trace)
{
    static const mode_t types[] = {S_IFREG, S_IFIFO, S_IFSOCK, S_IFCHR, S_IFBLK, S_IFDIR};
    const struct path path = any_path(trace);
    const mode_t type = ONE_OF(trace, types);
    const mode_t mode = type | any_mode(trace);
    const dev_t device = makedev(4000, rng_below(&trace->rng, 1 << 20));
    outcome(mknod(path.text, mode, device), "mknod %s, mode %o", path.text, mode);
    show_with_parent(path);
}

static void call_symlink(struct trace *trace)
{
    static const size_t lengths[] = {0, 59, 60, 2500, 4095, 4096};
    const struct path path = any_path(trace);
    char target[4097] = "";
    if (one_in(trace, 3))
        memset(target, 't', ONE_OF(trace, lengths));
    else
        stpcpy(target, likely_path(trace).text);
    outcome(symlink(target, path.text), "symlink %s to %.20s", path.text, target);
    show_with_parent(path);
}

/* Through a descriptor, the file may have no name left. */
static void call_link(struct trace *trace)
{
    struct path from = likely_path(trace);
    const struct path to = any_path(trace);
    const int flags = one_in(trace, 3) ? AT_SYMLINK_FOLLOW : 0;
    if (flags != 0 && one_in(trace, 2))
        snprintf(from.text, sizeof from.text, "/proc/self/fd/%d", any_file(trace));
    outcome(linkat(AT_FDCWD, from.text, AT_FDCWD, to.text, flags), "link %s as %s", from.text,
            to.text);
    show_with_parent(to);
}

static void call_remove(struct trace *trace)
{
    const struct path path = likely_path(trace);
    const int flags = one_in(trace, 3) ? AT_REMOVEDIR : 0;
    outcome(unlinkat(AT_FDCWD, path.text, flags), "%s %s", flags ? "rmdir" : "unlink", path.text);
    show_with_parent(path);
}

static void call_rename(struct trace *trace)
{
    const struct path from = likely_path(trace);
    const struct path to = any_path(trace);
    const uint32_t flags = one_in(trace, 2) ? 0 : (uint32_t)rng_below(&trace->rng, 8);
    outcome(renameat2(AT_FDCWD, from.text, AT_FDCWD, to.text, flags), "rename %s to %s, flags %u",
            from.text, to.text, flags);
    show_with_parent(from);
    show_with_parent(to);
}

/* Through a descriptor, the directory may have been moved or removed. */
static void call_mkdirat(struct trace *trace)
{
    const int fd = any_file(trace);
    outcome(mkdirat(fd, "a", 0777), "mkdirat %d", fd);
    show_file(fd);
}

static void call_list(struct trace *trace)
{
    show_listing(likely_path(trace).text);
}

const struct call name_calls[] = {
    {16, call_open},   {6, call_mkdir},  {2, call_mknod},   {2, call_symlink}, {4, call_link},
    {12, call_remove}, {8, call_rename}, {1, call_mkdirat}, {4, call_list},    {0, NULL},
};
