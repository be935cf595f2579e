/* The bulk load of a new volume, for the library's users. */
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "fs/api/attr.h"
#include "fs/api/draft.h"
#include "fs/transfer/common.h"
#include "fs/transfer/image/bulk_sink.h"
#include "fs/volume/bulk/bulk.h"

enum {
    SHOWN_PATH_MAX = 512
};

struct phfs_volume_load {
    struct draft *draft;
    struct volume *volume;
    struct sink *sink;
    struct reporter reporter;
    struct transfer_listener listener;
    char *directory;          /* for sorting, if the caller named one */
    struct volume_attr plain; /* of an entry that comes without attributes */
    struct writer path;
    int failure; /* the first that spoils the whole load */
};

static void explain(const struct phfs_volume_load *self, struct slice path, const char *cause)
{
    report(&self->reporter, "%.*s: %s", (int)min_u64(path.length, SHOWN_PATH_MAX),
           (const char *)path.data, cause);
}

static void on_problem(void *context, struct slice path, const char *cause)
{
    struct phfs_volume_load *self = context;
    if (self->failure == 0)
        explain(self, path, cause);
    self->failure = first_error(self->failure, -EINVAL);
}

static int take_sorting(struct phfs_volume_load *self, const struct phfs_volume_load_options *given,
                        struct store_load_options *out)
{
    struct phfs_volume_load_options own;
    const int result = sized_read(&own, sizeof own,
                                  SIZE_THROUGH(struct phfs_volume_load_options, directory), given);
    if (result != 0)
        return result;
    out->memory_bytes = own.memory_bytes != 0 ? own.memory_bytes : BULK_SINK_DEFAULT_MEMORY;
    if (out->memory_bytes < BULK_SINK_MEMORY_MIN)
        report(&self->reporter, "a load needs at least 1 MiB of memory for sorting");
    if (own.flags != 0 || out->memory_bytes < BULK_SINK_MEMORY_MIN)
        return -EINVAL;
    if (own.directory == NULL)
        return 0;
    out->directory = self->directory = realpath(own.directory, NULL);
    if (self->directory != NULL && access(self->directory, W_OK | X_OK) == 0)
        return 0;
    const int error = -errno;
    report(&self->reporter, "cannot sort in %s: %s", own.directory, error_text(error));
    return error;
}

static int start(struct phfs_volume_load *self, const char *image,
                 const struct phfs_volume_options *options,
                 const struct phfs_volume_load_options *load_options)
{
    struct phfs_volume_options own;
    struct volume_options inner;
    struct store_load_options sorting = {0};
    int result = options_take(options, PHFS_VOLUME_OVERWRITE, &own, &inner);
    self->reporter = inner.store.reporter;
    if (result == 0)
        result = take_sorting(self, load_options, &sorting);
    if (result == 0)
        result = draft_open(image, own.flags & PHFS_VOLUME_OVERWRITE, self->reporter, &self->draft);
    if (result != 0)
        return result;
    if (sorting.directory == NULL)
        sorting.directory = draft_directory(self->draft);
    const struct volume_format format = options_format(&own);
    result = volume_create(draft_device(self->draft), &format, &inner, &self->volume);
    return result != 0 ? result
                       : bulk_sink_create(self->volume, &sorting, &self->reporter, &self->listener,
                                          &self->sink);
}

int phfs_volume_load_begin(const char *image, const struct phfs_volume_options *options,
                           const struct phfs_volume_load_options *load_options,
                           struct phfs_volume_load **out)
{
    struct timespec clock;
    struct phfs_volume_load *self = malloc(sizeof *self);
    *out = NULL;
    if (self == NULL)
        return -ENOMEM;
    clock_gettime(CLOCK_REALTIME, &clock);
    const struct volume_time now = {clock.tv_sec, (uint32_t)clock.tv_nsec};
    *self = (struct phfs_volume_load){
        .listener = {.problem = on_problem, .context = self},
        .plain = {.mode = S_IFREG | 0644,
                  .uid = geteuid(),
                  .gid = getegid(),
                  .atime = now,
                  .mtime = now,
                  .ctime = now},
    };
    const int result = start(self, image, options, load_options);
    if (result != 0)
        phfs_volume_load_abort(self);
    else
        *out = self;
    return result;
}

static int refuse(const struct phfs_volume_load *self, const char *path, int error,
                  const char *cause)
{
    explain(self, slice_of_string(path), cause);
    return error;
}

/* Puts the path into the form that a sink takes. */
static int take_path(struct phfs_volume_load *self, const char *path, bool is_directory)
{
    struct slice name = slice_empty();
    self->path.length = 0;
    for (struct slice rest = slice_of_string(path); rest.length > 0;) {
        name = path_take_name(&rest);
        if (slice_is(name, ".."))
            return refuse(self, path, -EINVAL, "a path to load must not contain \"..\"");
        if (name.length > VOLUME_NAME_MAX)
            return refuse(self, path, -ENAMETOOLONG, "a name may have at most 255 bytes");
        if (name.length > 0 && !slice_is(name, "."))
            path_append(&self->path, name);
    }
    if (self->path.failed)
        return self->failure = -ENOMEM;
    if (!is_directory && (name.length == 0 || slice_is(name, ".") || path[strlen(path) - 1] == '/'))
        return refuse(self, path, -EISDIR, "only a directory can have this path");
    return 0;
}

static int describe(struct phfs_volume_load *self, const char *path,
                    const struct phfs_volume_attr *attr, struct slice bytes,
                    struct transfer_entry *out)
{
    *out = (struct transfer_entry){
        .attr = self->plain, .symlink = slice_empty(), .hard_link = slice_empty()};
    int result = attr != NULL ? attr_take(attr, &out->attr) : 0;
    const uint32_t mode = out->attr.mode;
    if (result == 0)
        result = take_path(self, path, S_ISDIR(mode));
    if (result != 0)
        return result;
    out->path = slice_of_nullable(self->path.data, self->path.length);
    out->attr.size = S_ISREG(mode) ? bytes.length : 0;
    out->attr.ctime = self->plain.ctime;
    if (!bulk_can_store(&out->attr))
        return refuse(self, path, -EINVAL, "no file can have this type or time");
    if (S_ISLNK(mode)) {
        out->symlink = bytes;
        if (bytes.length == 0 || bytes.length > VOLUME_SYMLINK_MAX ||
            memchr(bytes.data, 0, bytes.length) != NULL)
            return refuse(self, path, -EINVAL,
                          "a symlink's target has 1 to 4,095 bytes, and no NUL");
    } else if (!S_ISREG(mode) && bytes.length > 0) {
        return refuse(self, path, -EINVAL, "only regular files and symlinks have contents");
    }
    return 0;
}

int phfs_volume_load_add(struct phfs_volume_load *load, const char *path,
                         const struct phfs_volume_attr *attr, const void *bytes, size_t length)
{
    struct sink *sink = load->sink;
    struct transfer_entry entry;
    int result = load->failure;
    if (result == 0)
        result = describe(load, path, attr, slice_of_nullable(bytes, length), &entry);
    if (result != 0)
        return result;
    result = sink->ops->begin(sink, &entry);
    if (result == 0 && entry.attr.size > 0)
        result = sink->ops->data(sink, 0, slice_of(bytes, length));
    if (result == 0)
        result = only_error(sink->ops->end(sink, true));
    return load->failure = first_error(load->failure, result);
}

int phfs_volume_load_finish(struct phfs_volume_load *load)
{
    int result = load->failure;
    if (result == 0)
        result = load->sink->ops->finish(load->sink);
    result = first_error(result, load->failure);
    sink_destroy(load->sink);
    load->sink = NULL;
    if (result == 0)
        result = cancellation_check();
    if (result == 0) {
        result = volume_close(load->volume);
        load->volume = NULL;
    }
    if (result == 0)
        result = draft_publish(load->draft);
    phfs_volume_load_abort(load);
    return result;
}

void phfs_volume_load_abort(struct phfs_volume_load *load)
{
    if (load == NULL)
        return;
    sink_destroy(load->sink);
    if (load->volume != NULL)
        volume_abandon(load->volume);
    draft_close(load->draft);
    writer_release(&load->path);
    free(load->directory);
    free(load);
}
