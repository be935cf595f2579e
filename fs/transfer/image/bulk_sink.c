/*
 * File data goes to the image as it comes, unless it waits for the dictionary in its inode's draft.
 * The inodes are sorted twice: by path, to find each one's directory, and then by the store, into
 * the order of their keys.
 */
#include "fs/transfer/image/bulk_sink.h"

#include <errno.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "fs/transfer/common.h"
#include "fs/transfer/image/bulk_tree.h"

enum {
    /* Shares of the memory, in twentieths. Both large sorts are at work together. */
    PATH_SHARE = 9,
    RECORD_SHARE = 9,
    DEFERRED_SHARE = 2,
    SHARES = 20,
};

struct bulk_sink_shared {
    struct volume *volume;
    const struct transfer_listener *listener;
    struct bulk *bulk;
    struct sorter *entries;
    struct sorter *deferred;
    _Atomic uint64_t sequence;
    _Atomic bool root_seen;
};

struct bulk_sink {
    struct sink sink;
    struct bulk_sink_shared *shared;
    bool owns_shared;
    struct builder *builder;
    struct transfer_entry entry;
    bool building; /* the entry has an inode of its own */
    bool refused;
    struct writer key;
    struct writer value;
};

static struct bulk_sink *self_of(struct sink *sink)
{
    return (struct bulk_sink *)sink;
}

static const char *reason_to_refuse(const struct transfer_entry *entry)
{
    const struct slice target = entry->symlink;
    if (entry->path.length == 0 && (entry->hard_link.length > 0 || !S_ISDIR(entry->attr.mode)))
        return "is not a directory, so it cannot be the root";
    if (entry->hard_link.length > 0)
        return NULL;
    if (!bulk_can_store(&entry->attr))
        return "has a type, size or time that no file can have";
    if (S_ISLNK(entry->attr.mode) && (target.length == 0 || target.length > VOLUME_SYMLINK_MAX ||
                                      memchr(target.data, 0, target.length) != NULL))
        return "is a symlink whose target is empty or too long";
    return NULL;
}

static int begin_entry(struct sink *sink, const struct transfer_entry *entry)
{
    struct bulk_sink *self = self_of(sink);
    const char *objection = reason_to_refuse(entry);
    struct volume_attr attr = entry->attr;
    self->entry = *entry;
    self->refused = objection != NULL;
    self->building = !self->refused && (entry->hard_link.length == 0 || attr.size > 0);
    if (self->refused)
        tell_problem(self->shared->listener, entry->path, "%s", objection);
    if (!self->building)
        return 0;
    if (entry->hard_link.length > 0)
        attr.mode = S_IFREG | (attr.mode & ALLPERMS);
    builder_begin(self->builder, entry->path, &attr,
                  entry->path.length == 0 && !atomic_exchange(&self->shared->root_seen, true));
    return S_ISLNK(attr.mode) ? builder_data(self->builder, 0, entry->symlink) : 0;
}

static int store_data(struct sink *sink, uint64_t offset, struct slice bytes)
{
    struct bulk_sink *self = self_of(sink);
    return self->building ? builder_data(self->builder, offset, bytes) : 0;
}

static int store_xattr(struct sink *sink, struct slice name, struct slice value)
{
    struct bulk_sink *self = self_of(sink);
    const int error = self->building ? builder_xattr(self->builder, name, value) : 0;
    if (error == 0 || error == -ENOMEM)
        return error;
    tell_refused_xattr(self->shared->listener, self->entry.path, name, error);
    return 0;
}

static int end_entry(struct sink *sink, bool whole)
{
    struct bulk_sink *self = self_of(sink);
    struct built_entry built = {self->shared->sequence++, whole, self->entry.hard_link,
                                slice_empty()};
    const int error = self->building ? builder_end(self->builder, &built.draft) : 0;
    if (error < 0 || self->refused)
        return first_error(error, ENTRY_MISSING);
    self->key.length = self->value.length = 0;
    writer_bytes(&self->key, self->entry.path);
    built_entry_encode(&built, &self->value);
    if (self->key.failed || self->value.failed)
        return -ENOMEM;
    for (size_t i = 0; i < self->key.length; i++)
        self->key.data[i] = self->key.data[i] != '/' ? self->key.data[i] : 0;
    return first_error(
        sorter_add(self->shared->entries, writer_slice(&self->key), writer_slice(&self->value)),
        whole ? 0 : ENTRY_MISSING);
}

static int finish(struct sink *sink)
{
    struct bulk_sink *self = self_of(sink);
    struct bulk_sink_shared *shared = self->shared;
    builder_destroy(self->builder);
    self->builder = NULL;
    uint64_t deferred_count = 0;
    int error = bulk_train(shared->bulk);
    if (error == 0)
        error = bulk_tree_build(shared->bulk, shared->entries, shared->deferred, &deferred_count);
    sorter_destroy(shared->entries);
    shared->entries = NULL;
    if (error < 0)
        return error;
    error = bulk_finish(shared->bulk);
    shared->bulk = NULL;
    if (error == 0 && deferred_count > 0)
        error = bulk_tree_replay(shared->volume, shared->deferred, shared->listener);
    return error == 0 && deferred_count > 0 ? volume_compact(shared->volume, NULL, NULL) : error;
}

static void destroy(struct sink *sink)
{
    struct bulk_sink *self = self_of(sink);
    builder_destroy(self->builder);
    writer_release(&self->key);
    writer_release(&self->value);
    if (self->owns_shared) {
        bulk_abort(self->shared->bulk);
        sorter_destroy(self->shared->entries);
        sorter_destroy(self->shared->deferred);
        free(self->shared);
    }
    free(self);
}

static int fork_sink(struct sink *sink, struct sink **out)
{
    struct bulk_sink *twin = malloc(sizeof *twin);
    if (twin == NULL)
        return -ENOMEM;
    *twin = (struct bulk_sink){.sink = *sink, .shared = self_of(sink)->shared};
    const int error = builder_create(twin->shared->bulk, &twin->builder);
    if (error < 0)
        destroy(&twin->sink);
    else
        *out = &twin->sink;
    return error;
}

static int start_load(struct bulk_sink *self, const struct store_load_options *options,
                      const struct reporter *reporter)
{
    struct bulk_sink_shared *shared = self->shared;
    const uint64_t share = options->memory_bytes / SHARES;
    struct store_load_options records = *options;
    records.memory_bytes = RECORD_SHARE * share;
    int error = sorter_create(PATH_SHARE * share, options->directory, reporter, &shared->entries);
    if (error == 0)
        error =
            sorter_create(DEFERRED_SHARE * share, options->directory, reporter, &shared->deferred);
    if (error == 0)
        error = bulk_begin(shared->volume, &records, &shared->bulk);
    return error < 0 ? error : builder_create(shared->bulk, &self->builder);
}

int bulk_sink_guess(struct sink *sink, struct bulk_guess *out)
{
    return bulk_guess(self_of(sink)->shared->bulk, out);
}

int bulk_sink_create(struct volume *volume, const struct store_load_options *options,
                     const struct reporter *reporter, const struct transfer_listener *listener,
                     struct sink **out)
{
    static const struct sink_ops ops = {.begin = begin_entry,
                                        .data = store_data,
                                        .xattr = store_xattr,
                                        .end = end_entry,
                                        .fork = fork_sink,
                                        .finish = finish,
                                        .destroy = destroy};
    struct bulk_sink *self = malloc(sizeof *self);
    struct bulk_sink_shared *shared = malloc(sizeof *shared);
    if (self == NULL || shared == NULL) {
        free(self);
        free(shared);
        return -ENOMEM;
    }
    *shared = (struct bulk_sink_shared){.volume = volume, .listener = listener};
    *self = (struct bulk_sink){.sink.ops = &ops, .shared = shared, .owns_shared = true};
    const int error = start_load(self, options, reporter);
    if (error < 0)
        destroy(&self->sink);
    else
        *out = &self->sink;
    return error;
}
