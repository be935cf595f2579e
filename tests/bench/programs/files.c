/*
 * Times work on one directory of the files that corpus.h describes, and verifies what it reads.
 *
 *   files create|create-synced|touch|unlink DIR FIRST COUNT [FILE_BYTES]
 *   files list|append DIR COUNT
 *   files stat|cat DIR COUNT FILE_BYTES PROBES THREADS SEED [SKIPPED]
 *       SKIPPED leaves out the files that so many probes with the same seed would meet
 *   files cat-listed DIR ORIGINAL THREADS LIST
 *       any tree, which must equal ORIGINAL; each path in the file LIST ends with a null byte
 */
#include <dirent.h>
#include <err.h>
#include <fcntl.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#include "tests/bench/programs/corpus.h"
#include "tests/bench/programs/meter.h"

enum {
    CAT_BUFFER = 128 << 10, /* what cat(1) reads at a time */
    THREADS_MAX = 1024,
};

struct job {
    void (*operation)(const struct job *job, const char *name, uint64_t turn);
    int directory;
    size_t file_bytes;
    bool synced;
    uint64_t first;
    uint64_t *sample; /* NULL for the indexes from `first` on */
    char **paths;     /* if not NULL, these stand in for the names */
    uint64_t *hashes; /* of what each turn has read, to be verified once the clock has stopped */
    uint64_t threads;
    struct meter meter;
};

struct worker {
    const struct job *job;
    uint64_t number;
    pthread_t thread;
};

static uint64_t index_of(const struct job *job, uint64_t turn)
{
    return job->sample != NULL ? job->sample[turn] : job->first + turn;
}

static void create_one(const struct job *job, const char *name, uint64_t turn)
{
    uint8_t bytes[CAT_BUFFER];
    corpus_bytes(index_of(job, turn), bytes, job->file_bytes);
    const int fd = openat(job->directory, name, O_WRONLY | O_CREAT | O_EXCL, 0644);
    if (fd < 0 || write(fd, bytes, job->file_bytes) != (ssize_t)job->file_bytes ||
        (job->synced && fsync(fd) != 0) || close(fd) != 0)
        err(EXIT_FAILURE, "creating %s", name);
}

static void unlink_one(const struct job *job, const char *name, uint64_t turn)
{
    (void)turn;
    if (unlinkat(job->directory, name, 0) != 0)
        err(EXIT_FAILURE, "removing %s", name);
}

static void stat_one(const struct job *job, const char *name, uint64_t turn)
{
    (void)turn;
    struct stat status;
    if (fstatat(job->directory, name, &status, AT_SYMLINK_NOFOLLOW) != 0)
        err(EXIT_FAILURE, "%s", name);
    if (!S_ISREG(status.st_mode) || (size_t)status.st_size != job->file_bytes)
        errx(EXIT_FAILURE, "%s has the wrong attributes", name);
}

static uint64_t hash_file(int directory, const char *path)
{
    uint8_t bytes[CAT_BUFFER];
    uint64_t hash = 0;
    const int fd = openat(directory, path, O_RDONLY);
    if (fd < 0)
        err(EXIT_FAILURE, "%s", path);
    ssize_t length = 0;
    while ((length = read(fd, bytes, sizeof bytes)) > 0)
        hash = XXH3_64bits(bytes, (size_t)length) + 3 * hash;
    if (length < 0 || close(fd) != 0)
        err(EXIT_FAILURE, "reading %s", path);
    return hash;
}

static void cat_one(const struct job *job, const char *name, uint64_t turn)
{
    job->hashes[turn] = hash_file(job->directory, name);
}

static void *work(void *context)
{
    const struct worker *worker = context;
    const struct job *job = worker->job;
    char name[NAME_BYTES + 1] = "";
    uint64_t clock = meter_now();
    for (uint64_t turn = worker->number; turn < job->meter.count; turn += job->threads) {
        corpus_name(index_of(job, turn), name);
        job->operation(job, job->paths != NULL ? job->paths[turn] : name, turn);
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
    const bool changes = job->operation == create_one || job->operation == unlink_one;
    if (changes && (syncfs(job->directory) != 0 || fsync(job->directory) != 0))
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
        stat_one(job, entry->d_name, names);
        clock = meter_lap(&job->meter, names++, clock);
    }
    if (names != count)
        errx(EXIT_FAILURE, "listed %" PRIu64 " of %" PRIu64 " names", names, count);
    meter_finish(&job->meter);
    closedir(stream);
    free(seen);
}

static int open_directory(const char *path)
{
    const int fd = open(path, O_RDONLY | O_DIRECTORY);
    if (fd < 0)
        err(EXIT_FAILURE, "%s", path);
    return fd;
}

/* Adds 4 bytes at a time to the file of index 0, which it creates. */
static void append(struct job *job, uint64_t count)
{
    char name[NAME_BYTES + 1] = "";
    corpus_name(0, name);
    const int fd = openat(job->directory, name, O_WRONLY | O_CREAT | O_EXCL | O_APPEND, 0644);
    if (fd < 0)
        err(EXIT_FAILURE, "creating %s", name);
    job->meter = meter_start(count);
    uint64_t clock = meter_now();
    for (uint64_t turn = 0; turn < count; turn++) {
        const uint32_t word = (uint32_t)turn;
        if (write(fd, &word, sizeof word) != sizeof word)
            err(EXIT_FAILURE, "appending to %s", name);
        clock = meter_lap(&job->meter, turn, clock);
    }
    if (fsync(fd) != 0 || close(fd) != 0)
        err(EXIT_FAILURE, "syncing %s", name);
    meter_finish(&job->meter);
}

static void probe(struct job *job, uint64_t count, uint64_t probes, uint64_t seed, uint64_t skipped)
{
    uint64_t *sample = corpus_sample(count, skipped + probes, seed);
    job->sample = sample + skipped;
    job->hashes = allocate(probes, sizeof *job->hashes);
    run(job, probes);
    for (uint64_t turn = 0; job->operation == cat_one && turn < probes; turn++) {
        uint8_t bytes[CAT_BUFFER];
        corpus_bytes(job->sample[turn], bytes, job->file_bytes);
        if (job->hashes[turn] != (job->file_bytes > 0 ? XXH3_64bits(bytes, job->file_bytes) : 0))
            errx(EXIT_FAILURE, "file %" PRIu64 " does not read back as it was written",
                 job->sample[turn]);
    }
    free(job->hashes);
    free(sample);
}

static void cat_listed(struct job *job, int original, const char *list_path)
{
    struct stat status;
    FILE *file = fopen(list_path, "r");
    if (file == NULL || fstat(fileno(file), &status) != 0)
        err(EXIT_FAILURE, "%s", list_path);
    job->paths = allocate((size_t)status.st_size + 1, sizeof *job->paths);
    uint64_t count = 0;
    for (size_t room = 0; getdelim(&job->paths[count], &room, '\0', file) > 0; room = 0)
        count++;
    fclose(file);
    job->operation = cat_one;
    job->hashes = allocate(count, sizeof *job->hashes);
    run(job, count);
    for (uint64_t turn = 0; turn < count; turn++) {
        if (job->hashes[turn] != hash_file(original, job->paths[turn]))
            errx(EXIT_FAILURE, "%s differs from its original", job->paths[turn]);
        free(job->paths[turn]);
    }
    free(job->paths[count]);
    free(job->paths);
    free(job->hashes);
}

static uint64_t parse_between(const char *text, uint64_t least, uint64_t most)
{
    const uint64_t number = parse_number(text);
    if (number < least || number > most)
        errx(EXIT_FAILURE, "%s is not from %" PRIu64 " to %" PRIu64, text, least, most);
    return number;
}

int main(int argc, char **argv)
{
    if (argc < 4)
        errx(EXIT_FAILURE, "the top of files.c gives the arguments");
    const char *verb = argv[1];
    struct job job = {.directory = open_directory(argv[2]),
                      .file_bytes = strcmp(verb, "touch") == 0 ? 0 : FILE_BYTES,
                      .synced = strcmp(verb, "create-synced") == 0,
                      .threads = 1};
    const bool creates = job.synced || job.file_bytes == 0 || strcmp(verb, "create") == 0;
    if (argc == 4 && strcmp(verb, "list") == 0) {
        list(&job, parse_number(argv[3]));
    } else if (argc == 4 && strcmp(verb, "append") == 0) {
        append(&job, parse_number(argv[3]));
    } else if ((argc == 5 || argc == 6) && (creates || strcmp(verb, "unlink") == 0)) {
        job.operation = creates ? create_one : unlink_one;
        job.first = parse_number(argv[3]);
        job.file_bytes = argc == 6 ? parse_between(argv[5], 0, CAT_BUFFER) : job.file_bytes;
        run(&job, parse_number(argv[4]));
    } else if ((argc == 8 || argc == 9) &&
               (strcmp(verb, "stat") == 0 || strcmp(verb, "cat") == 0)) {
        job.operation = strcmp(verb, "stat") == 0 ? stat_one : cat_one;
        job.file_bytes = parse_between(argv[4], 0, CAT_BUFFER);
        job.threads = parse_between(argv[6], 1, THREADS_MAX);
        probe(&job, parse_number(argv[3]), parse_number(argv[5]), parse_number(argv[7]),
              argc == 9 ? parse_number(argv[8]) : 0);
    } else if (argc == 6 && strcmp(verb, "cat-listed") == 0) {
        job.threads = parse_between(argv[4], 1, THREADS_MAX);
        cat_listed(&job, open_directory(argv[3]), argv[5]);
    } else {
        errx(EXIT_FAILURE, "the top of files.c gives the arguments");
    }
    return EXIT_SUCCESS;
}
