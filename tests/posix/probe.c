/* probe NAME DIR: checks in DIR one thing that a shell cannot, and exits with 1 if it is wrong. */
#include <dirent.h>
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <sys/xattr.h>
#include <unistd.h>

#define REQUIRE(condition)                                                                         \
    ((condition) ? (void)0 : err(EXIT_FAILURE, "line %d: %s; errno", __LINE__, #condition))
#define REFUSED(call, error) REQUIRE((call) == -1 && errno == (error))

enum {
    PAGE = 4096,
    NAMES = 3000,
    MAPPED_BYTES = 3 * 1024 * 1024 + 100,
};

static const off_t far = (off_t)1 << 50;
static atomic_bool finished;

static int open_file(const char *name)
{
    const int fd = open(name, O_RDWR | O_CREAT, 0644);
    REQUIRE(fd >= 0);
    return fd;
}

static void join_child(pid_t child)
{
    int status = 0;
    REQUIRE(child > 0 && waitpid(child, &status, 0) == child && status == 0);
}

static void write_sparse(void)
{
    const int fd = open_file("sparse");
    REQUIRE(pwrite(fd, "near", 4, PAGE) == 4 && pwrite(fd, "distant", 7, far - 3) == 7);
    REQUIRE(ftruncate(fd, INT64_MAX) == 0);
    REQUIRE(ftruncate(fd, 2 * far) == 0);
}

static void read_sparse(void)
{
    const int fd = open_file("sparse");
    char bytes[9];
    struct stat status;
    REQUIRE(fstat(fd, &status) == 0 && status.st_size == 2 * far);
    REQUIRE(status.st_blocks > 0 && status.st_blocks <= 3 * PAGE / 512);
    REQUIRE(pread(fd, bytes, 9, far - 4) == 9 && memcmp(bytes, "\0distant\0", 9) == 0);
    REQUIRE(lseek(fd, 0, SEEK_HOLE) == 0 && lseek(fd, 0, SEEK_DATA) == PAGE);
    REQUIRE(lseek(fd, PAGE, SEEK_HOLE) == 2 * PAGE && lseek(fd, PAGE + 9, SEEK_HOLE) == 2 * PAGE);
    REQUIRE(lseek(fd, PAGE + 9, SEEK_DATA) == PAGE + 9);
    REQUIRE(lseek(fd, 2 * PAGE + 9, SEEK_HOLE) == 2 * PAGE + 9);
    REQUIRE(lseek(fd, 2 * PAGE, SEEK_DATA) == far - PAGE);
    REQUIRE(lseek(fd, far - PAGE, SEEK_HOLE) == far + PAGE);
    REFUSED(lseek(fd, far + PAGE, SEEK_DATA), ENXIO);
    REFUSED(lseek(fd, 2 * far, SEEK_HOLE), ENXIO);
    REQUIRE(fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 1 << 20, far) == 0);
    REFUSED(lseek(fd, 2 * PAGE, SEEK_DATA), ENXIO);
}

/* Two processes fill alternate bytes, through mappings that outlive their descriptors. */
static void write_mapped(void)
{
    REQUIRE(close(open_file("mapped")) == 0 && truncate("mapped", MAPPED_BYTES) == 0);
    const pid_t child = fork();
    const int fd = open_file("mapped");
    char *bytes = mmap(NULL, MAPPED_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    REQUIRE(bytes != MAP_FAILED && close(fd) == 0);
    for (size_t at = child == 0; at < MAPPED_BYTES; at += 2)
        bytes[at] = child == 0 ? '\n' : 'y';
    if (child == 0)
        _exit(EXIT_SUCCESS);
    join_child(child);
    REQUIRE(memcmp(bytes + MAPPED_BYTES - 4, "y\ny\n", 4) == 0);
    REQUIRE(msync(bytes, MAPPED_BYTES, MS_SYNC) == 0);
}

static int lock_range(int fd, int command, off_t start)
{
    return fcntl(fd, command, &(struct flock){.l_type = F_WRLCK, .l_start = start, .l_len = 10});
}

/* The two descriptors come from two names of one file. */
static void locks(void)
{
    const int first = open_file("locked");
    REQUIRE(link("locked", "alias") == 0);
    const int second = open_file("alias");
    REQUIRE(flock(first, LOCK_SH) == 0 && flock(second, LOCK_SH | LOCK_NB) == 0);
    REFUSED(flock(second, LOCK_EX | LOCK_NB), EWOULDBLOCK);
    REQUIRE(lock_range(first, F_SETLK, 0) == 0 && lock_range(first, F_OFD_SETLK, 20) == 0);
    REFUSED(lock_range(second, F_OFD_SETLK, 25), EAGAIN);
    const pid_t child = fork();
    if (child == 0) {
        struct flock found = {.l_type = F_RDLCK, .l_len = 1};
        REQUIRE(fcntl(second, F_GETLK, &found) == 0 && found.l_pid == getppid());
        REFUSED(lock_range(second, F_SETLK, 9), EAGAIN);
        REQUIRE(lock_range(second, F_SETLK, 10) == 0);
        _exit(EXIT_SUCCESS);
    }
    join_child(child);
    REQUIRE(close(first) == 0 && flock(second, LOCK_EX) == 0);
    REQUIRE(lock_range(second, F_OFD_SETLK, 5) == 0 && lock_range(second, F_OFD_SETLK, 25) == 0);
}

/* Run twice: the first run stores the value. */
static void largest_xattr(void)
{
    static uint8_t value[65536 + 1];
    static uint8_t stored[65536];
    for (size_t i = 0; i < sizeof value; i++)
        value[i] = (uint8_t)(i % 251);
    const int fd = open("attributed", O_RDWR | O_CREAT | O_EXCL, 0644);
    REQUIRE(fd < 0 || fsetxattr(fd, "user.large", value, sizeof stored, 0) == 0);
    REFUSED(setxattr("attributed", "user.large", value, sizeof value, 0), E2BIG);
    REFUSED(getxattr("attributed", "user.large", stored, sizeof stored - 1), ERANGE);
    REQUIRE(getxattr("attributed", "user.large", stored, sizeof stored) == sizeof stored);
    REQUIRE(memcmp(value, stored, sizeof stored) == 0);
}

/* A version is one byte, repeated a number of times that follows from it. */
static size_t length_of(uint8_t version)
{
    return 1 + (size_t)version * 30;
}

static void publish(uint8_t version, uint32_t flags)
{
    uint8_t bytes[2 * PAGE];
    memset(bytes, version, sizeof bytes);
    const int fd = open_file("next");
    REQUIRE(write(fd, bytes, length_of(version)) == (ssize_t)length_of(version) && close(fd) == 0);
    REQUIRE(renameat2(AT_FDCWD, "next", AT_FDCWD, "current", flags) == 0);
    REQUIRE(flags == 0 || unlink("next") == 0);
}

static void *replace_often(void *unused)
{
    for (uint32_t i = 1; i < 2000; i++)
        publish((uint8_t)i, i % 2 ? RENAME_EXCHANGE : 0);
    finished = true;
    return unused;
}

static void rename_race(void)
{
    pthread_t writer;
    publish(0, 0);
    REQUIRE(pthread_create(&writer, NULL, replace_often, NULL) == 0);
    do {
        uint8_t bytes[2 * PAGE];
        const int fd = open("current", O_RDONLY);
        REQUIRE(fd >= 0);
        const ssize_t length = read(fd, bytes, sizeof bytes);
        REQUIRE(length > 0 && (size_t)length == length_of(bytes[0]) && close(fd) == 0);
        REQUIRE(memcmp(bytes, bytes + 1, (size_t)length - 1) == 0);
    } while (!finished);
    REQUIRE(pthread_join(writer, NULL) == 0);
}

/* Names vary in length, so that replies end at every kind of place. */
static void set_name(char kind, uint32_t number, bool exists)
{
    char name[64];
    snprintf(name, sizeof name, "%c%0*u", kind, (int)(number % 50), number);
    REQUIRE(exists ? mknod(name, S_IFREG | 0644, 0) == 0 : unlink(name) == 0);
}

static void fill(void)
{
    for (uint32_t i = 0; i < NAMES; i++)
        set_name('s', i, true);
}

static void *churn(void *unused)
{
    for (uint32_t i = 0; i < 3 * NAMES; i++) {
        if (i < 2 * NAMES)
            set_name('t', i, true);
        if (i >= NAMES)
            set_name('t', i - NAMES, false);
    }
    finished = true;
    return unused;
}

static void list_once(size_t capacity, bool may_repeat)
{
    static _Alignas(struct dirent64) char buffer[32768];
    uint32_t seen[NAMES] = {0};
    const int fd = open(".", O_RDONLY);
    for (ssize_t length; (length = getdents64(fd, buffer, capacity)) != 0;) {
        REQUIRE(length > 0);
        for (ssize_t at = 0; at < length;) {
            const struct dirent64 *entry = (const void *)(buffer + at);
            if (entry->d_name[0] == 's' && ++seen[strtoul(entry->d_name + 1, NULL, 10)] > 1 &&
                !may_repeat)
                errx(EXIT_FAILURE, "%s is listed twice, with %zu bytes", entry->d_name, capacity);
            at += entry->d_reclen;
        }
    }
    for (uint32_t i = 0; i < NAMES; i++)
        REQUIRE(seen[i] > 0);
    REQUIRE(close(fd) == 0);
}

static void list_while_churning(size_t least_capacity)
{
    pthread_t other;
    REQUIRE(pthread_create(&other, NULL, churn, NULL) == 0);
    for (uint32_t round = 0; round < 2 || !finished; round++)
        list_once(round % 2 ? least_capacity : 32768, false);
    REQUIRE(pthread_join(other, NULL) == 0);
}

static void list_under_churn(void)
{
    list_while_churning(300);
}

/* A buffer of less than a page can end among names that share a position. */
static void list_colliding(void)
{
    list_while_churning(PAGE);
    set_name('t', 0, true);
    list_once(2048, true);
}

/* Prints each name after the position that leads to it. */
static void tell(void)
{
    DIR *directory = opendir(".");
    REQUIRE(directory != NULL);
    long position = telldir(directory);
    for (const struct dirent *entry; (entry = readdir(directory)) != NULL;) {
        printf("%ld %s\n", position, entry->d_name);
        position = telldir(directory);
    }
    REQUIRE(closedir(directory) == 0);
}

/* Reads such lines. Each position must lead to its name, past any of kind 't' made since. */
static void seek(void)
{
    char line[320];
    while (fgets(line, sizeof line, stdin) != NULL) {
        char *name;
        DIR *directory = opendir(".");
        REQUIRE(directory != NULL);
        line[strcspn(line, "\n")] = '\0';
        seekdir(directory, strtol(line, &name, 10));
        const struct dirent *entry = readdir(directory);
        while (entry != NULL && entry->d_name[0] == 't')
            entry = readdir(directory);
        REQUIRE(entry != NULL && strcmp(entry->d_name, name + 1) == 0);
        REQUIRE(closedir(directory) == 0);
    }
}

static void expect_parent(const char *name, const char *parent)
{
    struct stat status;
    DIR *directory = opendir(name);
    REQUIRE(directory != NULL && stat(parent, &status) == 0);
    ino_t listed = 0;
    for (const struct dirent *entry; (entry = readdir(directory)) != NULL;)
        listed = strcmp(entry->d_name, "..") == 0 ? entry->d_ino : listed;
    REQUIRE(listed == status.st_ino && closedir(directory) == 0);
}

/* The kernel keeps listings, and ".." is in them. */
static void moved_parent(void)
{
    expect_parent("from/moved", "from");
    expect_parent("to/swapped", "to");
    REQUIRE(renameat2(AT_FDCWD, "from/moved", AT_FDCWD, "to/swapped", RENAME_EXCHANGE) == 0);
    expect_parent("from/moved", "from");
    expect_parent("to/swapped", "to");
    REQUIRE(rename("from/moved", "to/moved") == 0);
    expect_parent("to/moved", "to");
}

int main(int argc, char **argv)
{
    static const struct {
        const char *name;
        void (*run)(void);
    } probes[] = {
        {"write-sparse", write_sparse},
        {"read-sparse", read_sparse},
        {"write-mapped", write_mapped},
        {"locks", locks},
        {"largest-xattr", largest_xattr},
        {"rename-race", rename_race},
        {"fill", fill},
        {"list-under-churn", list_under_churn},
        {"list-colliding", list_colliding},
        {"tell", tell},
        {"seek", seek},
        {"moved-parent", moved_parent},
    };
    for (size_t i = 0; argc == 3 && i < sizeof probes / sizeof *probes; i++) {
        if (strcmp(argv[1], probes[i].name) == 0) {
            REQUIRE(chdir(argv[2]) == 0);
            probes[i].run();
            return EXIT_SUCCESS;
        }
    }
    errx(EXIT_FAILURE, "give the name of a probe and a directory");
}
