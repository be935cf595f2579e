#include "fs/transfer/host/file_readers.h"

#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <unistd.h>

#include "engine/base/assertion.h"
#include "engine/base/mutex.h"
#include "engine/base/thread_pool.h"
#include "engine/sort/sorter.h"

enum {
    DEFAULT_MEMORY = 8 << 20,
    BATCH_NAMES = 32,
    QUEUE_MAX = 16,
    THREADS_PER_CORE = 2, /* they mostly wait for the disk; the walking thread is one of them */
    TYPE_SHIFT = 12,
};

/* Some names of one directory. */
struct name_batch {
    int directory;
    struct writer bytes; /* the directory's path as a string; then each type, name and NUL */
};

struct file_readers {
    const struct walk_options *options;
    struct host_reader *reader;
    struct sorter *linked; /* from filesystem and inode number to path */
    struct name_batch filling;
    uint32_t names;
    struct thread_pool pool;
    _Atomic int error;

    struct mutex lock;
    pthread_cond_t wake;
    struct name_batch queue[QUEUE_MAX] GUARDED_BY(lock);
    uint32_t first GUARDED_BY(lock);
    uint32_t count GUARDED_BY(lock);
    bool ended GUARDED_BY(lock);
};

static int send_file(struct file_readers *readers, struct host_reader *reader, int directory,
                     const char *name, uint32_t type)
{
    const struct walk_options *options = readers->options;
    struct stat status;
    const int fd = host_open_node(reader, directory, name, type, &status);
    if (fd < 0)
        return 0;
    const uint64_t identity[] = {htobe64(status.st_dev), htobe64(status.st_ino), type};
    int error = 0;
    if (options->skip_ino == 0 || status.st_ino != options->skip_ino ||
        status.st_dev != options->skip_filesystem)
        error = status.st_nlink > 1
                    ? sorter_add(readers->linked, slice_of(identity, sizeof identity),
                                 writer_slice(&reader->path))
                    : host_send(reader, fd, &status);
    close(fd);
    return only_error(error);
}

static int send_batch(struct file_readers *readers, struct host_reader *reader,
                      const struct name_batch *batch)
{
    struct reader names = reader_of(writer_slice(&batch->bytes));
    const struct slice directory = reader_string(&names);
    int error = host_set_path(reader, 0, directory);
    while (error == 0 && readers->error == 0 && reader_more(&names)) {
        const uint32_t type = (uint32_t)reader_u8(&names) << TYPE_SHIFT;
        const char *name = (const char *)names.rest.data;
        (void)reader_bytes(&names, strlen(name) + 1);
        error = host_set_path(reader, directory.length, slice_of_string(name));
        if (error == 0)
            error = send_file(readers, reader, batch->directory, name, type);
    }
    return first_error(error, host_set_path(reader, directory.length, slice_empty()));
}

static bool take_batch(struct file_readers *readers, struct name_batch *out) EXCLUDES(readers->lock)
{
    mutex_lock(&readers->lock);
    while (readers->count == 0 && !readers->ended)
        mutex_wait(&readers->lock, &readers->wake);
    const bool any = readers->count > 0;
    if (any) {
        *out = readers->queue[readers->first++ % QUEUE_MAX];
        readers->count--;
    }
    mutex_unlock(&readers->lock);
    return any;
}

static void *work(void *context)
{
    struct file_readers *readers = context;
    struct sink *sink = readers->reader->sink;
    struct host_reader *reader = calloc(1, sizeof *reader);
    int error = reader != NULL ? sink->ops->fork(sink, &reader->sink) : -ENOMEM;
    if (error == 0)
        reader->listener = readers->reader->listener;
    for (struct name_batch batch; take_batch(readers, &batch);) {
        if (error == 0)
            error = send_batch(readers, reader, &batch);
        if (error < 0)
            readers->error = error;
        close(batch.directory);
        writer_release(&batch.bytes);
    }
    if (reader != NULL) {
        sink_destroy(reader->sink);
        writer_release(&reader->path);
    }
    free(reader);
    return NULL;
}

int file_readers_create(const struct walk_options *options, struct host_reader *reader,
                        struct file_readers **out)
{
    struct file_readers *readers = *out = malloc(sizeof *readers);
    if (readers == NULL)
        return -ENOMEM;
    *readers = (struct file_readers){.options = options,
                                     .reader = reader,
                                     .lock = MUTEX_INITIALIZER,
                                     .wake = PTHREAD_COND_INITIALIZER};
    const int error =
        sorter_create(options->memory_bytes != 0 ? options->memory_bytes : DEFAULT_MEMORY,
                      options->directory, &options->reporter, &readers->linked);
    if (error == 0 && reader->sink->ops->fork != NULL)
        thread_pool_start(&readers->pool, THREADS_PER_CORE * usable_cores() - 1, work, readers);
    return error;
}

static bool queue_batch(struct file_readers *readers, int directory) EXCLUDES(readers->lock)
{
    mutex_lock(&readers->lock);
    const int copy = readers->pool.count > 0 && readers->count < QUEUE_MAX
                         ? fcntl(directory, F_DUPFD_CLOEXEC, 0)
                         : -1;
    if (copy >= 0) {
        readers->queue[(readers->first + readers->count++) % QUEUE_MAX] =
            (struct name_batch){copy, readers->filling.bytes};
        readers->filling.bytes = (struct writer){0};
        pthread_cond_signal(&readers->wake);
    }
    mutex_unlock(&readers->lock);
    return copy >= 0;
}

/* When the others are all busy, the walking thread reads the batch itself. */
int file_readers_flush(struct file_readers *readers, int directory)
{
    int error = readers->filling.bytes.failed ? -ENOMEM : 0;
    readers->filling.directory = directory;
    if (error == 0 && readers->names > 0 && !queue_batch(readers, directory))
        error = send_batch(readers, readers->reader, &readers->filling);
    readers->filling.bytes.length = readers->names = 0;
    return first_error(error, readers->error);
}

int file_readers_add(struct file_readers *readers, int directory, const char *name, uint32_t type)
{
    ASSERT(!S_ISDIR(type));
    ASSERT(readers->names < BATCH_NAMES);
    struct writer *bytes = &readers->filling.bytes;
    if (readers->names++ == 0)
        writer_string(bytes, writer_slice(&readers->reader->path));
    writer_u8(bytes, (uint8_t)((type & S_IFMT) >> TYPE_SHIFT));
    writer_bytes(bytes, slice_of(name, strlen(name) + 1));
    return readers->names == BATCH_NAMES ? file_readers_flush(readers, directory) : 0;
}

static void stop_threads(struct file_readers *readers) EXCLUDES(readers->lock)
{
    mutex_lock(&readers->lock);
    readers->ended = true;
    pthread_cond_broadcast(&readers->wake);
    mutex_unlock(&readers->lock);
    thread_pool_join(&readers->pool);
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
    const int fd = directory >= 0 ? host_open_node(reader, directory, name, type, status) : -1;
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

int file_readers_finish(struct file_readers *readers, int root)
{
    ASSERT(readers->names == 0);
    struct host_reader *reader = readers->reader;
    uint64_t identity[3] = {0};
    bool arrived = false; /* that file, under the reader's path */
    struct slice key;
    struct slice path;
    stop_threads(readers);
    int result = readers->error;
    while (result == 0 && (result = sorter_next(readers->linked, &key, &path)) > 0) {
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

void file_readers_destroy(struct file_readers *readers)
{
    if (readers == NULL)
        return;
    readers->error = -ECANCELED;
    stop_threads(readers);
    sorter_destroy(readers->linked);
    writer_release(&readers->filling.bytes);
    pthread_cond_destroy(&readers->wake);
    mutex_destroy(&readers->lock);
    free(readers);
}
