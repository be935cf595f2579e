#include "fs/transfer/host/file_readers.h"

#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <unistd.h>

#include "engine/base/thread_pool.h"
#include "engine/sort/sorter.h"

enum {
    DEFAULT_MEMORY = 8 << 20,
    LOT_NAMES = 32,
    QUEUE_MAX = 16,
    THREADS_PER_CORE = 2, /* they mostly wait for the disk; the walking thread is one of them */
    TYPE_SHIFT = 12,
};

/* Some names of one directory. */
struct lot {
    int directory;
    struct writer bytes; /* the directory's path as a string; then each type, name and NUL */
};

struct leaves {
    const struct walk_options *options;
    struct host_reader *reader;
    struct sorter *linked; /* from filesystem and inode number to path */
    struct lot filling;
    uint32_t names;
    struct thread_pool pool;
    _Atomic int error;

    pthread_mutex_t lock;
    pthread_cond_t wake;
    struct lot queue[QUEUE_MAX];
    uint32_t first;
    uint32_t count;
    bool ended;
};

static int send_leaf(struct leaves *leaves, struct host_reader *reader, int directory,
                     const char *name, uint32_t type)
{
    const struct walk_options *options = leaves->options;
    struct stat status;
    const int fd = host_open_leaf(reader, directory, name, type, &status);
    if (fd < 0)
        return 0;
    const uint64_t identity[] = {htobe64(status.st_dev), htobe64(status.st_ino), type};
    int error = 0;
    if (options->skip_ino == 0 || status.st_ino != options->skip_ino ||
        status.st_dev != options->skip_filesystem)
        error = status.st_nlink > 1
                    ? sorter_add(leaves->linked, slice_of(identity, sizeof identity),
                                 writer_slice(&reader->path))
                    : host_send(reader, fd, &status);
    close(fd);
    return only_error(error);
}

static int send_lot(struct leaves *leaves, struct host_reader *reader, const struct lot *lot)
{
    struct reader names = reader_of(writer_slice(&lot->bytes));
    const struct slice directory = reader_string(&names);
    int error = host_set_path(reader, 0, directory);
    while (error == 0 && leaves->error == 0 && reader_more(&names)) {
        const uint32_t type = (uint32_t)reader_u8(&names) << TYPE_SHIFT;
        const char *name = (const char *)names.rest.data;
        (void)reader_bytes(&names, strlen(name) + 1);
        error = host_set_path(reader, directory.length, slice_of_string(name));
        if (error == 0)
            error = send_leaf(leaves, reader, lot->directory, name, type);
    }
    return first_error(error, host_set_path(reader, directory.length, slice_empty()));
}

static bool take_lot(struct leaves *leaves, struct lot *out)
{
    pthread_mutex_lock(&leaves->lock);
    while (leaves->count == 0 && !leaves->ended)
        pthread_cond_wait(&leaves->wake, &leaves->lock);
    const bool any = leaves->count > 0;
    if (any) {
        *out = leaves->queue[leaves->first++ % QUEUE_MAX];
        leaves->count--;
    }
    pthread_mutex_unlock(&leaves->lock);
    return any;
}

static void *work(void *context)
{
    struct leaves *leaves = context;
    struct sink *sink = leaves->reader->sink;
    struct host_reader *reader = calloc(1, sizeof *reader);
    int error = reader != NULL ? sink->ops->fork(sink, &reader->sink) : -ENOMEM;
    if (error == 0)
        reader->listener = leaves->reader->listener;
    for (struct lot lot; take_lot(leaves, &lot);) {
        if (error == 0)
            error = send_lot(leaves, reader, &lot);
        if (error < 0)
            leaves->error = error;
        close(lot.directory);
        writer_release(&lot.bytes);
    }
    if (reader != NULL) {
        sink_destroy(reader->sink);
        writer_release(&reader->path);
    }
    free(reader);
    return NULL;
}

int leaves_create(const struct walk_options *options, struct host_reader *reader,
                  struct leaves **out)
{
    struct leaves *leaves = *out = malloc(sizeof *leaves);
    if (leaves == NULL)
        return -ENOMEM;
    *leaves = (struct leaves){.options = options,
                              .reader = reader,
                              .lock = PTHREAD_MUTEX_INITIALIZER,
                              .wake = PTHREAD_COND_INITIALIZER};
    const int error =
        sorter_create(options->memory_bytes != 0 ? options->memory_bytes : DEFAULT_MEMORY,
                      options->directory, &options->reporter, &leaves->linked);
    if (error == 0 && reader->sink->ops->fork != NULL)
        thread_pool_start(&leaves->pool, THREADS_PER_CORE * usable_cores() - 1, work, leaves);
    return error;
}

static bool hand_over(struct leaves *leaves, int directory)
{
    pthread_mutex_lock(&leaves->lock);
    const int copy = leaves->pool.count > 0 && leaves->count < QUEUE_MAX
                         ? fcntl(directory, F_DUPFD_CLOEXEC, 0)
                         : -1;
    if (copy >= 0) {
        leaves->queue[(leaves->first + leaves->count++) % QUEUE_MAX] =
            (struct lot){copy, leaves->filling.bytes};
        leaves->filling.bytes = (struct writer){0};
        pthread_cond_signal(&leaves->wake);
    }
    pthread_mutex_unlock(&leaves->lock);
    return copy >= 0;
}

/* When the others are all busy, the walking thread reads the lot itself. */
int leaves_flush(struct leaves *leaves, int directory)
{
    int error = leaves->filling.bytes.failed ? -ENOMEM : 0;
    leaves->filling.directory = directory;
    if (error == 0 && leaves->names > 0 && !hand_over(leaves, directory))
        error = send_lot(leaves, leaves->reader, &leaves->filling);
    leaves->filling.bytes.length = leaves->names = 0;
    return first_error(error, leaves->error);
}

int leaves_add(struct leaves *leaves, int directory, const char *name, uint32_t type)
{
    struct writer *bytes = &leaves->filling.bytes;
    if (leaves->names++ == 0)
        writer_string(bytes, writer_slice(&leaves->reader->path));
    writer_u8(bytes, (uint8_t)((type & S_IFMT) >> TYPE_SHIFT));
    writer_bytes(bytes, slice_of(name, strlen(name) + 1));
    return leaves->names == LOT_NAMES ? leaves_flush(leaves, directory) : 0;
}

static void stop_crew(struct leaves *leaves)
{
    pthread_mutex_lock(&leaves->lock);
    leaves->ended = true;
    pthread_cond_broadcast(&leaves->wake);
    pthread_mutex_unlock(&leaves->lock);
    thread_pool_join(&leaves->pool);
}

/* Goes down the reader's path a name at a time, so that its length and symlinks do not matter. */
static int open_by_path(struct host_reader *reader, int root, uint32_t type, struct stat *status)
{
    char *name = (char *)reader->path.data;
    int directory = root;
    for (char *slash; directory >= 0 && (slash = strchr(name, '/')) != NULL; name = slash + 1) {
        *slash = '\0';
        const int next = openat(directory, name, O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
        *slash = '/';
        if (next < 0)
            host_unreadable(reader, errno);
        if (directory != root)
            close(directory);
        directory = next;
    }
    const int fd = directory >= 0 ? host_open_leaf(reader, directory, name, type, status) : -1;
    if (directory >= 0 && directory != root)
        close(directory);
    return fd;
}

static int send_first_name(struct host_reader *reader, int root, const uint64_t *identity)
{
    struct stat status;
    const int fd = open_by_path(reader, root, (uint32_t)identity[2], &status);
    if (fd < 0)
        return ENTRY_MISSING;
    const bool same =
        htobe64(status.st_dev) == identity[0] && htobe64(status.st_ino) == identity[1];
    const int error = same ? host_send(reader, fd, &status) : host_changed(reader);
    close(fd);
    return error;
}

int leaves_finish(struct leaves *leaves, int root)
{
    struct host_reader *reader = leaves->reader;
    uint64_t identity[3] = {0};
    bool arrived = false; /* that file, under the reader's path */
    struct slice key;
    struct slice path;
    stop_crew(leaves);
    int result = leaves->error;
    while (result == 0 && (result = sorter_next(leaves->linked, &key, &path)) > 0) {
        if (arrived && slice_equal(key, slice_of(identity, sizeof identity))) {
            tell_progress(reader->listener, 1, 0);
            result = send_link(reader->sink, path, writer_slice(&reader->path),
                               &(struct volume_attr){0});
        } else if ((result = host_set_path(reader, 0, path)) == 0) {
            slice_copy(identity, key);
            result = send_first_name(reader, root, identity);
            arrived = result == 0;
            result = only_error(result);
        }
    }
    return result;
}

void leaves_destroy(struct leaves *leaves)
{
    if (leaves == NULL)
        return;
    leaves->error = -ECANCELED;
    stop_crew(leaves);
    sorter_destroy(leaves->linked);
    writer_release(&leaves->filling.bytes);
    pthread_cond_destroy(&leaves->wake);
    pthread_mutex_destroy(&leaves->lock);
    free(leaves);
}
