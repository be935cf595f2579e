/*
 * Times work on one directory of the files that corpus.h describes, and verifies what it reads.
 *
 *   files create|create-synced|touch|unlink DIR FIRST COUNT
 *   files list DIR COUNT
 *   files stat|cat DIR COUNT FILE_BYTES PROBES THREADS SEED
 */
#include <dirent.h>
#include <err.h>
#include <fcntl.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tests/bench/programs/corpus.h"
#include "tests/bench/programs/meter.h"

enum {
    CAT_BUFFER = 128 << 10, /* what cat(1) reads at a time */
};

struct job {
    void (*operation)(const struct job *job, const char *name, uint64_t index);
    int directory;
    size_t file_bytes;
    bool synced;
    uint64_t first;
    uint64_t *sample; /* NULL for the indexes from `first` on */
    uint64_t threads;
    struct meter meter;
};

struct worker {
    const struct job *job;
    uint64_t number;
    pthread_t thread;
};

static void create_one(const struct job *job, const char *name, uint64_t index)
{
    uint8_t bytes[FILE_BYTES];
    corpus_bytes(index, bytes, sizeof bytes);
    const int fd = openat(job->directory, name, O_WRONLY | O_CREAT | O_EXCL, 0644);
    if (fd < 0 || write(fd, bytes, job->file_bytes) != (ssize_t)job->file_bytes ||
        (job->synced && fsync(fd) != 0) || close(fd) != 0)
        err(EXIT_FAILURE, "creating %s", name);
}

static void unlink_one(const struct job *job, const char *name, uint64_t index)
{
    (void)index;
    if (unlinkat(job->directory, name, 0) != 0)
        err(EXIT_FAILURE, "removing %s", name);
}

static void stat_one(const struct job *job, const char *name, uint64_t index)
{
    (void)index;
    struct stat status;
    if (fstatat(job->directory, name, &status, AT_SYMLINK_NOFOLLOW) != 0)
        err(EXIT_FAILURE, "%s", name);
    if (!S_ISREG(status.st_mode) || (size_t)status.st_size != job->file_bytes)
        errx(EXIT_FAILURE, "%s has the wrong attributes", name);
}

static void cat_one(const struct job *job, const char *name, uint64_t index)
{
    uint8_t expected[FILE_BYTES];
    uint8_t got[CAT_BUFFER];
    corpus_bytes(index, expected, job->file_bytes);
    const int fd = openat(job->directory, name, O_RDONLY);
    if (fd < 0)
        err(EXIT_FAILURE, "%s", name);
    if (read(fd, got, sizeof got) != (ssize_t)job->file_bytes ||
        memcmp(got, expected, job->file_bytes) != 0 || read(fd, got, sizeof got) != 0 ||
        close(fd) != 0)
        errx(EXIT_FAILURE, "%s does not read back as it was written", name);
}

static void *work(void *context)
{
    const struct worker *worker = context;
    const struct job *job = worker->job;
    char name[NAME_BYTES + 1] = "";
    uint64_t clock = meter_now();
    for (uint64_t turn = worker->number; turn < job->meter.count; turn += job->threads) {
        const uint64_t index = job->sample != NULL ? job->sample[turn] : job->first + turn;
        corpus_name(index, name);
        job->operation(job, name, index);
        clock = meter_lap(&job->meter, turn, clock);
    }
    return NULL;
}

static void run(struct job *job, uint64_t count)
{
    struct worker *workers = allocate(job->threads, sizeof *workers);
    job->meter = meter_start(count);
    for (uint64_t i = 0; i < job->threads; i++) {
        workers[i] = (struct worker){.job = job, .number = i};
        if (pthread_create(&workers[i].thread, NULL, work, &workers[i]) != 0)
            errx(EXIT_FAILURE, "cannot start a thread");
    }
    for (uint64_t i = 0; i < job->threads; i++)
        pthread_join(workers[i].thread, NULL);
    /* The mean includes making the changes durable. phfs does that on fsync, not on syncfs. */
    if (job->sample == NULL && (syncfs(job->directory) != 0 || fsync(job->directory) != 0))
        err(EXIT_FAILURE, "syncing");
    meter_finish(&job->meter);
    free(workers);
}

static void list(struct job *job, uint64_t count)
{
    bool *seen = allocate(count, sizeof *seen);
    DIR *stream = fdopendir(job->directory);
    if (stream == NULL)
        err(EXIT_FAILURE, "listing");
    job->meter = meter_start(count);
    uint64_t clock = meter_now();
    uint64_t names = 0;
    for (const struct dirent *entry; (entry = readdir(stream)) != NULL;) {
        uint64_t index = 0;
        if (strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0)
            continue;
        if (!corpus_index(entry->d_name, &index) || index >= count || seen[index])
            errx(EXIT_FAILURE, "%s was never made, or came twice", entry->d_name);
        seen[index] = true;
        stat_one(job, entry->d_name, index);
        clock = meter_lap(&job->meter, names++, clock);
    }
    if (names != count)
        errx(EXIT_FAILURE, "listed %" PRIu64 " of %" PRIu64 " names", names, count);
    meter_finish(&job->meter);
    closedir(stream);
    free(seen);
}

int main(int argc, char **argv)
{
    if (argc < 4)
        errx(EXIT_FAILURE, "the top of files.c gives the arguments");
    const char *verb = argv[1];
    struct job job = {.directory = open(argv[2], O_RDONLY | O_DIRECTORY),
                      .file_bytes = strcmp(verb, "touch") == 0 ? 0 : FILE_BYTES,
                      .synced = strcmp(verb, "create-synced") == 0,
                      .threads = 1};
    if (job.directory < 0)
        err(EXIT_FAILURE, "%s", argv[2]);
    const bool creates = job.synced || job.file_bytes == 0 || strcmp(verb, "create") == 0;
    if (argc == 4 && strcmp(verb, "list") == 0) {
        list(&job, parse_number(argv[3]));
    } else if (argc == 5 && (creates || strcmp(verb, "unlink") == 0)) {
        job.operation = creates ? create_one : unlink_one;
        job.first = parse_number(argv[3]);
        run(&job, parse_number(argv[4]));
    } else if (argc == 8 && (strcmp(verb, "stat") == 0 || strcmp(verb, "cat") == 0)) {
        const uint64_t probes = parse_number(argv[5]);
        job.operation = strcmp(verb, "stat") == 0 ? stat_one : cat_one;
        job.file_bytes = parse_number(argv[4]);
        job.threads = parse_number(argv[6]);
        if (job.file_bytes > FILE_BYTES || job.threads == 0)
            errx(EXIT_FAILURE, "FILE_BYTES or THREADS is out of range");
        job.sample = corpus_sample(parse_number(argv[3]), probes, parse_number(argv[7]));
        run(&job, probes);
        free(job.sample);
    } else {
        errx(EXIT_FAILURE, "the top of files.c gives the arguments");
    }
    return EXIT_SUCCESS;
}
