/*
 * Changes a file in every way that can cost it a setuid or setgid bit or its capabilities, as every
 * kind of caller. What it prints must be the same on phfs as on ext4. It needs root.
 *
 *   privileges prepare|change|show DIR
 */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <linux/capability.h>
#include <linux/xattr.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <sys/xattr.h>
#include <unistd.h>

#define COUNT(array) (sizeof(array) / sizeof *(array))

enum {
    OWNER = 4001,
    GROUP = 5000,
    BLOCK = 4096,
};

static const struct caller {
    const char *name;
    uid_t uid;
    gid_t group;
    bool lacks_fsetid;
} callers[] = {
    {"root", 0, 0, false},         {"bounded-root", 0, GROUP, true},
    {"owner", OWNER, GROUP, true}, {"owner-outside", OWNER, 4001, true},
    {"member", 4002, GROUP, true}, {"stranger", 4002, 4002, true},
};

static const mode_t modes[] = {0777, 04777, 02777, 02766, 06777};

enum call {
    WRITE,
    WRITE_DIRECT,
    COPY_RANGE,
    TRUNCATE,
    OPEN_TRUNCATING,
    ALLOCATE,
    PUNCH,
    CHOWN,
    CHGRP,
    CHOWN_NOTHING,
    CALLS
};

static const char *const call_names[CALLS] = {"write",    "direct", "copy",  "truncate", "o_trunc",
                                              "allocate", "punch",  "chown", "chgrp",    "chown-1"};

struct trial {
    char name[64];
    const struct caller *caller;
    enum call call;
    mode_t mode;
    bool capable;
};

/* The write comes first, so that the kernel has seen the file without any privilege. */
static void prepare(const struct trial *trial)
{
    const struct vfs_cap_data capabilities = {htole32(VFS_CAP_REVISION_2),
                                              {{.permitted = htole32(CAP_TO_MASK(CAP_NET_RAW))}}};
    const int fd = open(trial->name, O_WRONLY | O_CREAT | O_EXCL, 0600);
    if (fd < 0 || fchown(fd, OWNER, GROUP) != 0 || write(fd, "text", 4) != 4 ||
        fchmod(fd, trial->mode) != 0 ||
        (trial->capable &&
         fsetxattr(fd, XATTR_NAME_CAPS, &capabilities, sizeof capabilities, 0) != 0))
        err(EXIT_FAILURE, "%s", trial->name);
    close(fd);
}

static int64_t make_call(const struct trial *trial, int fd)
{
    static _Alignas(BLOCK) const char block[BLOCK];
    switch (trial->call) {
    case WRITE:
        return write(fd, block, 1);
    case WRITE_DIRECT:
        return fcntl(fd, F_SETFL, O_DIRECT) < 0 ? -1 : write(fd, block, BLOCK);
    case COPY_RANGE:
        return copy_file_range(fd, &(off_t){0}, fd, &(off_t){8}, 2, 0);
    case TRUNCATE:
        return ftruncate(fd, 2);
    case ALLOCATE:
        return fallocate(fd, 0, 0, BLOCK);
    case PUNCH:
        return fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0, 2);
    case CHOWN:
        return fchown(fd, OWNER, (gid_t)-1);
    case CHGRP:
        return fchown(fd, (uid_t)-1, trial->caller->group);
    case CHOWN_NOTHING:
        return fchown(fd, (uid_t)-1, (gid_t)-1);
    default:
        return 0;
    }
}

static void change(const struct trial *trial)
{
    struct stat status;
    const int fd = open(trial->name, O_RDWR | (trial->call == OPEN_TRUNCATING ? O_TRUNC : 0));
    const int error = fd < 0 || make_call(trial, fd) < 0 ? errno : 0;
    if (fstat(fd, &status) != 0)
        err(EXIT_FAILURE, "%s", trial->name);
    printf("%s: %s, %o\n", trial->name, strerror(error), status.st_mode);
    close(fd);
}

static void show(const struct trial *trial)
{
    struct stat status;
    if (stat(trial->name, &status) != 0)
        err(EXIT_FAILURE, "%s", trial->name);
    printf("%s: %o, %s\n", trial->name, status.st_mode,
           getxattr(trial->name, XATTR_NAME_CAPS, NULL, 0) > 0 ? "capable" : "plain");
}

static void become(const struct caller *caller)
{
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3];
    if (setgroups(1, &caller->group) != 0 || setgid(caller->uid) != 0 || setuid(caller->uid) != 0 ||
        syscall(SYS_capget, &header, sets) != 0)
        err(EXIT_FAILURE, "becoming %s", caller->name);
    sets[0].effective &= caller->lacks_fsetid ? ~(uint32_t)CAP_TO_MASK(CAP_FSETID) : UINT32_MAX;
    if (syscall(SYS_capset, &header, sets) != 0)
        err(EXIT_FAILURE, "becoming %s", caller->name);
}

static void run_trials(const struct caller *caller, void (*step)(const struct trial *))
{
    if (step == change)
        become(caller);
    for (size_t i = 0; i < CALLS * COUNT(modes) * 2; i++) {
        struct trial trial = {"", caller, i % CALLS, modes[i / CALLS / 2], i / CALLS % 2};
        snprintf(trial.name, sizeof trial.name, "%s.%s.%o.%s", caller->name, call_names[trial.call],
                 trial.mode, trial.capable ? "capable" : "plain");
        step(&trial);
    }
}

int main(int argc, char **argv)
{
    if (argc != 3 || chdir(argv[2]) != 0)
        errx(EXIT_FAILURE, "the top of privileges.c gives the arguments");
    void (*const step)(const struct trial *) = strcmp(argv[1], "prepare") == 0  ? prepare
                                               : strcmp(argv[1], "change") == 0 ? change
                                                                                : show;
    for (size_t i = 0; i < COUNT(callers); i++) {
        int status = 0;
        const pid_t child = fork();
        if (child == 0) {
            run_trials(&callers[i], step);
            return EXIT_SUCCESS;
        }
        if (waitpid(child, &status, 0) != child || status != 0)
            return EXIT_FAILURE;
    }
    return EXIT_SUCCESS;
}
