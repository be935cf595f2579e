/*
 * A writer that makes random calls in DIR and repeats in COPY, outside the mount, each one that has
 * returned. So the trees are equal unless the filesystem lost a call, or kept one that it refused.
 *
 *   mirror write DIR COPY STREAM [REFUSALS]
 *     Runs until ENOSPC has come REFUSALS times, or without that number until the daemon dies. It
 *     then leaves the unanswered call in COPY.call.
 *   mirror settle DIR COPY
 *     After the next mount, repeats in COPY as much of the unanswered call as has happened.
 *   mirror await DIR
 *     Returns once a checkpoint has begun to change groups and has not been counted as done.
 */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "fs/fuse/control.h"
#include "tests/support/random.h"

enum {
    FILES = 300,
    LARGE_FILES = 3, /* the first few */
    DIRECTORIES = 20,
    SMALL_BYTES = 6000, /* on both sides of what fits in a directory entry */
    LARGE_BYTES = 3 << 20,
    NAME_BYTES = 16,
};

enum kind {
    CREATE,
    WRITE,
    TRUNCATE,
    RENAME,
    UNLINK,
    MKDIR,
    RMDIR
};

struct call {
    enum kind kind;
    char name[NAME_BYTES];
    char target[NAME_BYTES];
    uint64_t offset;
    uint64_t length;
    uint64_t done; /* the bytes of a write that are acknowledged */
    struct rng contents;
};

struct trees {
    int32_t mount;
    int32_t copy;
    char call_path[PATH_MAX];
};

static uint8_t bytes[LARGE_BYTES];

static int32_t open_directory(const char *path)
{
    const int32_t fd = open(path, O_RDONLY | O_DIRECTORY);
    if (fd < 0)
        err(1, "%s", path);
    return fd;
}

/* -1 if the name does not exist. */
static int64_t size_of(int32_t directory, const char *name)
{
    struct stat status;
    if (fstatat(directory, name, &status, 0) == 0)
        return status.st_size;
    if (errno != ENOENT)
        err(1, "stat %s", name);
    return -1;
}

static void choose_write(struct rng *rng, struct call *call, uint64_t size, bool large)
{
    const uint64_t most = large ? LARGE_BYTES : SMALL_BYTES;
    const bool append = size < most && rng_below(rng, 2) == 0;
    call->kind = WRITE;
    call->offset = append ? size : rng_below(rng, size < most ? size : most);
    call->length = rng_between(rng, 1, large ? most : most >> rng_below(rng, 6));
    call->contents.state = rng_next(rng);
}

/* Picks a call that is valid in the copy. */
static struct call choose(struct rng *rng, int32_t copy)
{
    struct call call = {0};
    const uint64_t dice = rng_below(rng, 100);
    if (dice < 6) {
        snprintf(call.name, NAME_BYTES, "d%" PRIu32, (uint32_t)rng_below(rng, DIRECTORIES));
        call.kind = size_of(copy, call.name) < 0 ? MKDIR : RMDIR;
        return call;
    }
    const bool large = dice < 16;
    const uint32_t first = large ? 0 : LARGE_FILES;
    const uint32_t count = large ? LARGE_FILES : FILES - LARGE_FILES;
    const uint32_t index = (uint32_t)rng_below(rng, count);
    const uint32_t other = (index + (uint32_t)rng_between(rng, 1, count - 1)) % count;
    snprintf(call.name, NAME_BYTES, "f%" PRIu32, first + index);
    snprintf(call.target, NAME_BYTES, "f%" PRIu32, first + other);
    const int64_t size = size_of(copy, call.name);
    const uint64_t action = rng_below(rng, 10);
    if (size < 0)
        call.kind = CREATE;
    else if (action < 2)
        call.kind = action == 0 ? RENAME : UNLINK;
    else if (action == 2) {
        call.kind = TRUNCATE;
        call.length = rng_below(rng, (uint64_t)size);
    } else
        choose_write(rng, &call, (uint64_t)size, large);
    return call;
}

static void make_contents(const struct call *call)
{
    struct rng contents = call->contents;
    if (call->kind == WRITE)
        rng_fill(&contents, bytes, call->length);
}

static int32_t change_contents(int32_t directory, struct call *call)
{
    const int32_t fd = openat(directory, call->name, O_WRONLY);
    if (fd < 0)
        return errno;
    int32_t error = 0;
    if (call->kind == TRUNCATE && ftruncate(fd, (off_t)call->length) < 0)
        error = errno;
    while (call->kind == WRITE && error == 0 && call->done < call->length) {
        const ssize_t put = pwrite(fd, bytes + call->done, call->length - call->done,
                                   (off_t)(call->offset + call->done));
        if (put < 0)
            error = errno;
        else
            call->done += (uint64_t)put;
    }
    close(fd);
    return error;
}

/* Returns 0 or an errno value. */
static int32_t perform(int32_t directory, struct call *call)
{
    switch (call->kind) {
    case CREATE:
        return mknodat(directory, call->name, S_IFREG | 0644, 0) < 0 ? errno : 0;
    case RENAME:
        return renameat(directory, call->name, directory, call->target) < 0 ? errno : 0;
    case UNLINK:
    case RMDIR:
        return unlinkat(directory, call->name, call->kind == RMDIR ? AT_REMOVEDIR : 0) < 0 ? errno
                                                                                           : 0;
    case MKDIR:
        return mkdirat(directory, call->name, 0755) < 0 ? errno : 0;
    default:
        return change_contents(directory, call);
    }
}

/* Of a write, repeats only the part that is done. */
static void repeat(int32_t copy, struct call call)
{
    if (call.kind == WRITE)
        call.length = call.done;
    call.done = 0;
    errno = perform(copy, &call);
    if (errno != 0)
        err(1, "the copy of %s", call.name);
}

static bool may_need_space(const struct call *call)
{
    return call->kind == CREATE || call->kind == WRITE || call->kind == MKDIR;
}

/* The call's own error does not tell: it is EIO if the daemon died while fetching the request. */
static bool is_dead(int32_t mount)
{
    struct statvfs status;
    return fstatvfs(mount, &status) < 0;
}

static void keep_call(const struct trees *trees, const struct call *call)
{
    FILE *file = fopen(trees->call_path, "wb");
    if (file == NULL || fwrite(call, sizeof *call, 1, file) != 1 || fclose(file) != 0)
        err(1, "%s", trees->call_path);
}

static void run_writer(const struct trees *trees, uint64_t stream, uint64_t refusals)
{
    struct rng rng = rng_start("mirror", stream);
    uint64_t returned = 0;
    for (uint64_t refused = 0; refusals == 0 || refused < refusals;) {
        struct call call = choose(&rng, trees->copy);
        make_contents(&call);
        const int32_t error = perform(trees->mount, &call);
        if (error == 0 || call.done > 0)
            repeat(trees->copy, call);
        if (error == 0) {
            returned++;
        } else if (refusals > 0 && error == ENOSPC && may_need_space(&call)) {
            refused++;
        } else if (refusals == 0 && is_dead(trees->mount)) {
            keep_call(trees, &call);
            break;
        } else {
            errx(1, "call of kind %d on %s: %s", (int32_t)call.kind, call.name, strerror(error));
        }
    }
    printf("returned %" PRIu64 "\n", returned);
}

/* A write reaches the daemon in parts, in order, so any prefix of it may have happened. */
static uint64_t written_prefix(int32_t mount, const struct call *call)
{
    static uint8_t found[LARGE_BYTES];
    const int32_t fd = openat(mount, call->name, O_RDONLY);
    const ssize_t got = fd < 0 ? -1 : pread(fd, found, call->length, (off_t)call->offset);
    if (got < 0)
        err(1, "%s", call->name);
    close(fd);
    uint64_t length = 0;
    while (length < (uint64_t)got && found[length] == bytes[length])
        length++;
    return length;
}

static void settle(const struct trees *trees)
{
    struct call call;
    FILE *file = fopen(trees->call_path, "rb");
    if (file == NULL || fread(&call, sizeof call, 1, file) != 1 || fclose(file) != 0 ||
        unlink(trees->call_path) < 0)
        err(1, "%s", trees->call_path);
    make_contents(&call);
    if (call.kind == WRITE)
        call.done = written_prefix(trees->mount, &call);
    const int64_t size = size_of(trees->mount, call.name);
    const bool creates = call.kind == CREATE || call.kind == MKDIR;
    const bool happened = call.kind == WRITE      ? call.done > 0
                          : call.kind == TRUNCATE ? size == (int64_t)call.length
                                                  : (size >= 0) == creates;
    if (happened)
        repeat(trees->copy, call);
}

static struct store_stats stats_of(const char *directory)
{
    struct control_status status;
    errno = -control_ask(directory, &status);
    if (errno != 0)
        err(1, "%s", directory);
    return status.stats.store;
}

static void await_checkpoint(const char *directory)
{
    for (struct store_stats before = stats_of(directory);;) {
        usleep(100);
        const struct store_stats now = stats_of(directory);
        if (now.checkpoints == before.checkpoints &&
            now.overwrites + now.rehashes > before.overwrites + before.rehashes)
            return;
        before = now;
    }
}

int main(int argc, char **argv)
{
    if (argc == 3 && strcmp(argv[1], "await") == 0) {
        await_checkpoint(argv[2]);
        return 0;
    }
    if (argc < 4)
        errx(2, "wrong usage; see the head of mirror.c");
    struct trees trees = {.mount = open_directory(argv[2]), .copy = open_directory(argv[3])};
    snprintf(trees.call_path, sizeof trees.call_path, "%s.call", argv[3]);
    if (argc > 4 && strcmp(argv[1], "write") == 0) {
        /* Tells the test that the mount may go away now. */
        puts("ready");
        run_writer(&trees, strtoull(argv[4], NULL, 10), argc > 5 ? strtoull(argv[5], NULL, 10) : 0);
    } else if (strcmp(argv[1], "settle") == 0) {
        settle(&trees);
    } else {
        errx(2, "wrong usage; see the head of mirror.c");
    }
    return 0;
}
