/* Prints outcomes and files, without what each filesystem may choose: numbers, blocks and order. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/xattr.h>
#include <time.h>
#include <unistd.h>
#include <xxhash.h>

#include "tests/posix/trace.h"

int64_t outcome(int64_t result, const char *format, ...)
{
    const int error = errno;
    va_list arguments;
    va_start(arguments, format);
    vprintf(format, arguments);
    va_end(arguments);
    if (result < 0)
        printf(" = %s\n", strerror(error));
    else
        printf(" = %" PRId64 "\n", result);
    return result;
}

uint64_t digest(const void *bytes, int64_t length)
{
    return length > 0 ? XXH3_64bits(bytes, (size_t)length) : 0;
}

/* A time that no call chose is the present, which differs from run to run. */
static void show_status(int result, const struct stat *status)
{
    if (result != 0) {
        outcome(result, "  stat");
        return;
    }
    printf("  mode %o, owner %u:%u, %ju links, device %jx, size %jd", status->st_mode,
           status->st_uid, status->st_gid, (uintmax_t)status->st_nlink, (uintmax_t)status->st_rdev,
           S_ISDIR(status->st_mode) ? 0 : (intmax_t)status->st_size);
    if (imaxabs(status->st_mtime - time(NULL)) < 24 * 3600)
        puts(", modified today");
    else
        printf(", modified %jd.%09ld\n", (intmax_t)status->st_mtime, status->st_mtim.tv_nsec);
}

void show_path(const char *path)
{
    struct stat status;
    show_status(lstat(path, &status), &status);
}

void show_file(int fd)
{
    struct stat status;
    show_status(fstat(fd, &status), &status);
}

void show_contents(int fd)
{
    static _Alignas(4096) uint8_t bytes[8 << 20];
    const ssize_t length = pread(fd, bytes, sizeof bytes, 0);
    outcome(length, "  contents %" PRIx64, digest(bytes, length));
}

/* A sum does not depend on the order. */
void show_xattrs(const char *path)
{
    char names[4096];
    uint8_t value[4096];
    uint64_t sum = 0;
    const ssize_t length = outcome(llistxattr(path, names, sizeof names), "  listxattr");
    for (ssize_t at = 0; at < length; at += (ssize_t)strlen(names + at) + 1) {
        const ssize_t size = lgetxattr(path, names + at, value, sizeof value);
        sum += digest(names + at, (int64_t)strlen(names + at)) ^ digest(value, size);
    }
    printf("  xattrs %" PRIx64 "\n", sum);
}

/* The parent of the top is outside the tree. */
static bool has_wrong_number(const char *directory, const char *path, const struct dirent *entry)
{
    struct stat status;
    if (strcmp(directory, ".") == 0 && strcmp(entry->d_name, "..") == 0)
        return false;
    return lstat(path, &status) == 0 && status.st_ino != entry->d_ino;
}

static void list(const char *directory, void (*visit)(const char *path))
{
    struct dirent **entries = NULL;
    const int count = scandir(directory, &entries, NULL, alphasort);
    outcome(count, "list %s", directory);
    for (int i = 0; i < count; i++) {
        char *path;
        if (asprintf(&path, "%s/%s", directory, entries[i]->d_name) < 0)
            abort();
        printf("  entry %s, type %u%s\n", entries[i]->d_name, entries[i]->d_type,
               has_wrong_number(directory, path, entries[i]) ? ", with a wrong d_ino" : "");
        if (visit != NULL && entries[i]->d_name[0] != '.')
            visit(path);
        free(path);
        free(entries[i]);
    }
    free(entries);
}

void show_listing(const char *path)
{
    list(path, NULL);
}

/* Numbers files in the order of meeting them, so hard links show as equal numbers. */
static size_t rank_of(ino_t ino)
{
    static ino_t seen[1 << 16];
    size_t rank = 0;
    while (rank < COUNT(seen) - 1 && seen[rank] != 0 && seen[rank] != ino)
        rank++;
    seen[rank] = ino;
    return rank;
}

void show_tree(const char *path)
{
    struct stat status;
    if (outcome(lstat(path, &status), "tree %s", path) != 0)
        return;
    printf("tree file %zu\n", rank_of(status.st_ino));
    show_status(0, &status);
    show_xattrs(path);
    if (S_ISDIR(status.st_mode)) {
        list(path, show_tree);
    } else if (S_ISLNK(status.st_mode)) {
        char target[4096];
        const ssize_t length = readlink(path, target, sizeof target);
        outcome(length, "  target %" PRIx64, digest(target, length));
    } else if (S_ISREG(status.st_mode)) {
        const int fd = open(path, O_RDONLY);
        show_contents(fd);
        if (fd >= 0)
            close(fd);
    }
}
