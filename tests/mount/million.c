/*
 * Makes and probes one directory of COUNT files of 200 bytes, followed by a few of 100 KiB. Names
 * and contents follow from a file's index, so nothing has to be remembered.
 *
 *   million create|list DIR COUNT
 *   million stat|miss|cat|large DIR COUNT MOST_READS [/sys/block/DEVICE/stat]
 */
#include <dirent.h>
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "engine/base/bytes.h"
#include "fs/fuse/control.h"
#include "tests/support/random.h"

enum {
    NAME_LENGTH = 20,
    INDEX_DIGITS = 8,
    SMALL_BYTES = 200,
    LARGE_BYTES = 100 << 10,
    LARGE_FILES = 20,
    CAT_BUFFER = 128 << 10, /* what cat(1) reads at a time */
    FILES_PER_PROBE = 200,  /* few enough that most probes find their page cold */
    PROBES_MAX = 1000,
};

struct directory {
    const char *path;
    int fd;
    uint64_t count;
};

struct name {
    char text[NAME_LENGTH + 1];
};

static struct name name_of(uint64_t index)
{
    struct rng rng = {index + 1};
    struct name name;
    snprintf(name.text, sizeof name.text, "%012" PRIx64 "%08" PRIx32, rng_next(&rng) >> 16,
             (uint32_t)index);
    return name;
}

static size_t contents_of(const struct directory *directory, uint64_t index,
                          uint8_t out[LARGE_BYTES])
{
    struct rng rng = {~index};
    const size_t size = index < directory->count ? SMALL_BYTES : LARGE_BYTES;
    rng_fill(&rng, out, size);
    return size;
}

static void create(const struct directory *directory)
{
    uint8_t bytes[LARGE_BYTES];
    for (uint64_t index = 0; index < directory->count + LARGE_FILES; index++) {
        const struct name name = name_of(index);
        const size_t size = contents_of(directory, index, bytes);
        const int fd = openat(directory->fd, name.text, O_WRONLY | O_CREAT | O_EXCL, 0644);
        if (fd < 0 || write(fd, bytes, size) != (ssize_t)size || close(fd) != 0)
            err(EXIT_FAILURE, "creating %s", name.text);
    }
}

static void list(const struct directory *directory)
{
    const uint64_t total = directory->count + LARGE_FILES;
    bool *seen = calloc(total, sizeof *seen);
    DIR *stream = opendir(directory->path);
    if (seen == NULL || stream == NULL)
        err(EXIT_FAILURE, "listing");
    uint64_t names = 0;
    uint64_t dots = 0;
    for (const struct dirent *entry; (entry = readdir(stream)) != NULL;) {
        const char *name = entry->d_name;
        if (strcmp(name, ".") == 0 || strcmp(name, "..") == 0) {
            dots++;
            continue;
        }
        const uint64_t index = strlen(name) == NAME_LENGTH
                                   ? strtoull(name + NAME_LENGTH - INDEX_DIGITS, NULL, 16)
                                   : total;
        if (index >= total || strcmp(name, name_of(index).text) != 0 || entry->d_type != DT_REG)
            errx(EXIT_FAILURE, "%s was never made", name);
        if (seen[index])
            errx(EXIT_FAILURE, "%s came twice", name);
        seen[index] = true;
        names++;
    }
    if (names != total || dots != 2)
        errx(EXIT_FAILURE, "listed %" PRIu64 " names and %" PRIu64 " dots", names, dots);
    closedir(stream);
    free(seen);
}

static void cat(const struct directory *directory, uint64_t index)
{
    uint8_t expected[LARGE_BYTES];
    uint8_t got[CAT_BUFFER];
    const struct name name = name_of(index);
    const size_t size = contents_of(directory, index, expected);
    const int fd = openat(directory->fd, name.text, O_RDONLY);
    if (fd < 0 || read(fd, got, sizeof got) != (ssize_t)size || memcmp(got, expected, size) != 0 ||
        read(fd, got, sizeof got) != 0 || close(fd) != 0)
        errx(EXIT_FAILURE, "%s does not read back as it was written", name.text);
}

static void request(const struct directory *directory, const char *kind, uint64_t turn)
{
    /* A name's place is a keyed hash, so consecutive indexes are as good as random ones. */
    struct stat status;
    if (strcmp(kind, "stat") == 0) {
        if (fstatat(directory->fd, name_of(turn).text, &status, 0) != 0 ||
            status.st_size != SMALL_BYTES)
            errx(EXIT_FAILURE, "%s has the wrong attributes", name_of(turn).text);
    } else if (strcmp(kind, "miss") == 0) {
        const struct name name = name_of(directory->count + LARGE_FILES + turn);
        if (fstatat(directory->fd, name.text, &status, 0) == 0 || errno != ENOENT)
            errx(EXIT_FAILURE, "%s should not exist", name.text);
    } else {
        cat(directory, strcmp(kind, "large") == 0 ? directory->count + turn : turn);
    }
}

static uint64_t daemon_reads(const char *directory)
{
    struct control_status status;
    if (control_ask(directory, &status) != 0)
        errx(EXIT_FAILURE, "%s gives no statistics", directory);
    return status.stats.store.device_reads;
}

static uint64_t device_reads(const char *counters)
{
    char line[256];
    FILE *file = fopen(counters, "r");
    if (file == NULL || fgets(line, sizeof line, file) == NULL)
        err(EXIT_FAILURE, "%s", counters);
    fclose(file);
    return strtoull(line, NULL, 10);
}

struct meter {
    const char *name;
    uint64_t (*read)(const char *path);
    const char *path;
    uint64_t last;
    uint64_t total;
    uint64_t worst;
};

static void judge(const struct meter *meter, uint64_t probes, uint64_t limit)
{
    printf("%s: worst %" PRIu64 ", mean %.2f; ", meter->name, meter->worst,
           (double)meter->total / (double)probes);
    if (meter->worst > limit)
        errx(EXIT_FAILURE, "the %s counted %" PRIu64 " reads for one request", meter->name,
             meter->worst);
    if (meter->total < probes * limit / 2)
        errx(EXIT_FAILURE, "the %s counted too few reads for a cold mount", meter->name);
}

static void probe(const struct directory *directory, const char *kind, uint64_t limit,
                  const char *counters)
{
    struct meter meters[] = {{.name = "daemon", .read = daemon_reads, .path = directory->path},
                             {.name = "device", .read = device_reads, .path = counters}};
    const size_t used = counters != NULL ? 2 : 1;
    const uint64_t probes = strcmp(kind, "large") == 0
                                ? LARGE_FILES
                                : min_u64(PROBES_MAX, directory->count / FILES_PER_PROBE);
    for (size_t i = 0; i < used; i++)
        meters[i].last = meters[i].read(meters[i].path);
    for (uint64_t turn = 0; turn < probes; turn++) {
        request(directory, kind, turn);
        for (struct meter *meter = meters; meter < meters + used; meter++) {
            const uint64_t reads = meter->read(meter->path) - meter->last;
            meter->last += reads;
            meter->total += reads;
            meter->worst = max_u64(meter->worst, reads);
        }
    }
    for (size_t i = 0; i < used; i++)
        judge(&meters[i], probes, limit);
    printf("%" PRIu64 " requests\n", probes);
}

int main(int argc, char **argv)
{
    if (argc < 4)
        errx(EXIT_FAILURE, "the top of million.c gives the arguments");
    const struct directory directory = {.path = argv[2],
                                        .fd = open(argv[2], O_RDONLY | O_DIRECTORY),
                                        .count = strtoull(argv[3], NULL, 10)};
    if (directory.fd < 0)
        err(EXIT_FAILURE, "%s", directory.path);
    if (strcmp(argv[1], "create") == 0)
        create(&directory);
    else if (strcmp(argv[1], "list") == 0)
        list(&directory);
    else if (argc > 4)
        probe(&directory, argv[1], strtoull(argv[4], NULL, 10), argv[5]);
    else
        errx(EXIT_FAILURE, "%s needs the most reads allowed", argv[1]);
    return EXIT_SUCCESS;
}
