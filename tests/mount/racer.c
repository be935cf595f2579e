/*
 * Changes files just as the daemon may be handing their contents to the kernel.
 *
 *   racer make|race|check DIR COUNT
 *
 * `race` needs a fresh mount. It lists as an archiver does, and then changes each file while
 * another thread asks for its attributes. `check` wants the changed contents.
 */
#include <dirent.h>
#include <err.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tests/support/random.h"

enum {
    SIZE = 128 << 10,
    PART = 8 << 10,
    DELAY_MAX = 40000, /* turns of a loop */
    FILES_PER_SAMPLE = 16,
};

enum change_kind {
    WRITE,
    TRUNCATE,
    PUNCH,
    STORE,
    CHANGE_KINDS,
};

struct race {
    int directory;
    uint32_t count;
    pthread_barrier_t start;
};

struct file_name {
    char text[16];
};

static struct file_name name_of(uint32_t file)
{
    struct file_name name;
    snprintf(name.text, sizeof name.text, "%u", file);
    return name;
}

static int open_file(const struct race *race, uint32_t file, int flags)
{
    const int fd = openat(race->directory, name_of(file).text, flags, 0644);
    if (fd < 0)
        err(EXIT_FAILURE, "opening %u", file);
    return fd;
}

static void make(const struct race *race)
{
    static uint8_t bytes[SIZE];
    memset(bytes, 'o', SIZE);
    for (uint32_t file = 0; file <= race->count + race->count / FILES_PER_SAMPLE; file++) {
        const int fd = open_file(race, file, O_WRONLY | O_CREAT);
        if (write(fd, bytes, SIZE) != SIZE || close(fd) != 0)
            err(EXIT_FAILURE, "writing %u", file);
    }
}

static void check(const struct race *race, uint32_t file)
{
    static uint8_t bytes[SIZE + 1];
    const enum change_kind kind = file % CHANGE_KINDS;
    const ssize_t size = kind == TRUNCATE ? SIZE - PART : SIZE;
    const int fd = open_file(race, file, O_RDONLY);
    if (read(fd, bytes, sizeof bytes) != size)
        errx(EXIT_FAILURE, "%u has the wrong size", file);
    for (ssize_t at = 0; at < size; at++)
        if (bytes[at] != (at < SIZE - PART ? 'o' : kind == PUNCH ? 0 : 'n'))
            errx(EXIT_FAILURE, "%u has a wrong byte at %zd", file, at);
    close(fd);
}

/* It changes the end, which the kernel is handed last. */
static bool change(int fd, enum change_kind kind)
{
    uint8_t bytes[PART];
    memset(bytes, 'n', PART);
    if (kind == WRITE)
        return pwrite(fd, bytes, PART, SIZE - PART) == PART;
    if (kind == TRUNCATE)
        return ftruncate(fd, SIZE - PART) == 0;
    if (kind == PUNCH)
        return fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, SIZE - PART, PART) == 0;
    uint8_t *mapped = mmap(NULL, SIZE, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (mapped == MAP_FAILED)
        return false;
    memcpy(mapped + SIZE - PART, bytes, PART);
    /* The page is dirty, and only the kernel knows. */
    struct statx status;
    return statx(fd, "", AT_EMPTY_PATH | AT_STATX_FORCE_SYNC, STATX_SIZE, &status) == 0 &&
           munmap(mapped, SIZE) == 0;
}

static void *ask_for_attributes(void *context)
{
    struct race *race = context;
    struct rng rng = rng_start("racer", 0);
    for (uint32_t file = 0; file < race->count; file++) {
        struct statx status;
        pthread_barrier_wait(&race->start);
        for (volatile uint64_t left = rng_below(&rng, DELAY_MAX); left > 0; left--)
            continue;
        if (statx(race->directory, name_of(file).text, AT_STATX_FORCE_SYNC, STATX_SIZE, &status) <
            0)
            err(EXIT_FAILURE, "%u", file);
    }
    return NULL;
}

static void list_as_archiver(const struct race *race)
{
    DIR *stream = fdopendir(openat(race->directory, ".", O_RDONLY | O_NOFOLLOW));
    if (stream == NULL)
        err(EXIT_FAILURE, "listing");
    while (readdir(stream) != NULL)
        continue;
    closedir(stream);
}

static void run(struct race *race)
{
    pthread_t asker;
    list_as_archiver(race);
    if (pthread_barrier_init(&race->start, NULL, 2) != 0 ||
        pthread_create(&asker, NULL, ask_for_attributes, race) != 0)
        errx(EXIT_FAILURE, "cannot start a thread");
    for (uint32_t file = 0; file < race->count; file++) {
        /* The daemon goes on only while it sees that files are read. */
        if (file % FILES_PER_SAMPLE == 0) {
            char byte;
            const int fd = open_file(race, race->count + file / FILES_PER_SAMPLE, O_RDONLY);
            if (read(fd, &byte, 1) != 1 || close(fd) != 0)
                err(EXIT_FAILURE, "reading");
        }
        pthread_barrier_wait(&race->start);
        const int fd = open_file(race, file, O_RDWR);
        if (!change(fd, file % CHANGE_KINDS) || close(fd) != 0)
            err(EXIT_FAILURE, "changing %u", file);
        check(race, file);
    }
    pthread_join(asker, NULL);
}

int main(int argc, char **argv)
{
    if (argc != 4)
        errx(EXIT_FAILURE, "the top of racer.c gives the arguments");
    struct race race = {.directory = open(argv[2], O_RDONLY | O_DIRECTORY),
                        .count = (uint32_t)strtoul(argv[3], NULL, 10)};
    if (strcmp(argv[1], "make") == 0) {
        make(&race);
        return EXIT_SUCCESS;
    }
    if (strcmp(argv[1], "race") == 0)
        run(&race);
    for (uint32_t file = 0; file < race.count; file++)
        check(&race, file);
    return EXIT_SUCCESS;
}
