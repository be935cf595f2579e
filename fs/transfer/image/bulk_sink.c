/*
 * File data goes to the image as it comes, unless it waits for the dictionary in its inode's draft.
 * In a load the inodes are sorted twice: by path, to find each one's directory, and then by the
 * store, into the order of their keys. In a merge a placer finds the directory at once.
 */
#include "fs/transfer/image/bulk_sink.h"

#include <errno.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "fs/transfer/common.h"
#include "fs/transfer/image/bulk_tree.h"
#include "fs/transfer/image/placer.h"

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
    struct transfer_owner owner;
    struct placer *placer; /* only in a merge, which has none of the rest */
    struct store_load_options replaying;
    struct bulk *bulk;
    struct sorter *entries;
    struct sorter *deferred;
    _Atomic uint64_t sequence;
    _Atomic bool root_seen;
    _Atomic bool symlink_seen;
};

struct bulk_sink {
    struct sink sink;
    struct bulk_sink_shared *shared;
    bool owns_shared;
    struct builder *builder;
    struct transfer_entry entry;
    bool building; /* the entry has an inode of its own */
    bool refused;
    bool has_xattrs;
    struct writer key;
    struct writer value;
};

static struct bulk_sink *self_of(struct sink *sink)
{
    return (struct bulk_sink *)sink;
}

/* A load words it in full, and a merge gives the error of the call that would make the entry. */
struct objection {
    int error;
    const char *text;
};

static struct objection reason_to_refuse(const struct transfer_entry *entry)
{
    const struct slice target = entry->symlink;
    if (entry->path.length == 0 && (entry->hard_link.length > 0 || !S_ISDIR(entry->attr.mode)))
        return (struct objection){-EISDIR, "is not a directory, so it cannot be the root"};
    if (entry->hard_link.length > 0)
        return (struct objection){0};
    if (!bulk_can_store(&entry->attr))
        return (struct objection){entry->attr.size > INT64_MAX ? -EFBIG : -EINVAL,
                                  "has a type, size or time that no file can have"};
    const int error = !S_ISLNK(entry->attr.mode)                      ? 0
                      : target.length == 0                            ? -ENOENT
                      : target.length > VOLUME_SYMLINK_MAX            ? -ENAMETOOLONG
                      : memchr(target.data, 0, target.length) != NULL ? -EINVAL
                                                                      : 0;
    return (struct objection){error, "is a symlink whose target is empty or too long"};
}

/* Gives 0, ENTRY_MISSING or an error. */
static int admit(const struct bulk_sink_shared *shared, const struct transfer_entry *entry)
{
    const struct objection objection = reason_to_refuse(entry);
    if (objection.error == 0)
        return shared->placer != NULL ? placer_begin(shared->placer, entry) : 0;
    if (shared->placer != NULL)
        placer_refuse(shared->placer, entry, objection.error);
    else
        tell_problem(shared->listener, entry->path, "%s", objection.text);
    return ENTRY_MISSING;
}

static int begin_entry(struct sink *sink, const struct transfer_entry *entry)
{
    struct bulk_sink *self = self_of(sink);
    const int result = admit(self->shared, entry);
    struct volume_attr attr = entry->attr;
    self->entry = *entry;
    self->refused = result != 0;
    self->has_xattrs = false;
    self->building = !self->refused && (entry->hard_link.length == 0 || attr.size > 0);
    if (!self->building)
        return only_error(result);
    if (entry->hard_link.length > 0)
        attr.mode = S_IFREG | (attr.mode & ALLPERMS);
    if (S_ISLNK(attr.mode))
        self->shared->symlink_seen = true;
    if (self->shared->owner.given) {
        attr.uid = self->shared->owner.uid;
        attr.gid = self->shared->owner.gid;
    }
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
    self->has_xattrs = true;
    const int error = self->building ? builder_xattr(self->builder, name, value) : 0;
    if (error == 0 || error == -ENOMEM)
        return error;
    tell_refused_xattr(self->shared->listener, self->entry.path, name, error);
    return 0;
}

static int end_entry(struct sink *sink, bool whole)
{
    struct bulk_sink *self = self_of(sink);
    struct built_entry built = {.sequence = self->shared->sequence++,
                                .whole = whole,
                                .hard_link = self->entry.hard_link,
                                .draft = slice_empty(),
                                .has_xattrs = self->has_xattrs,
                                .follows_symlink = self->shared->symlink_seen};
    const int error = self->building ? builder_end(self->builder, &built.draft) : 0;
    if (error < 0 || self->refused)
        return first_error(error, ENTRY_MISSING);
    if (self->shared->placer != NULL)
        return placer_end(self->shared->placer, built.draft, whole);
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
    return error == 0 && deferred_count > 0
               ? bulk_tree_replay(shared->volume, shared->deferred, &shared->replaying,
                                  shared->owner, shared->listener)
               : error;
}

static int finish_merge(struct sink *sink)
{
    builder_abandon(self_of(sink)->builder);
    return merger_finish(placer_merger(self_of(sink)->shared->placer));
}

static void destroy(struct sink *sink)
{
    struct bulk_sink *self = self_of(sink);
    builder_destroy(self->builder);
    writer_release(&self->key);
    writer_release(&self->value);
    if (self->owns_shared) {
        placer_destroy(self->shared->placer);
        bulk_abort(self->shared->bulk);
        sorter_destroy(self->shared->entries);
        sorter_destroy(self->shared->deferred);
        free(self->shared);
    }
    free(self);
}

static int hand_out(struct bulk_sink *self, int error, struct sink **out)
{
    if (error < 0)
        destroy(&self->sink);
    else
        *out = &self->sink;
    return error;
}

static int fork_sink(struct sink *sink, struct sink **out)
{
    struct bulk_sink *twin = malloc(sizeof *twin);
    if (twin == NULL)
        return -ENOMEM;
    *twin = (struct bulk_sink){.sink = *sink, .shared = self_of(sink)->shared};
    return hand_out(twin, builder_create(twin->shared->bulk, &twin->builder), out);
}

static int start_load(struct bulk_sink *self, const struct store_load_options *options,
                      const struct reporter *reporter)
{
    struct bulk_sink_shared *shared = self->shared;
    const uint64_t share = options->memory_bytes / SHARES;
    struct store_load_options records = *options;
    records.memory_bytes = RECORD_SHARE * share;
    shared->replaying = records;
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

static struct bulk_sink *allocate_sink(const struct sink_ops *ops, struct volume *volume,
                                       const struct transfer_listener *listener)
{
    struct bulk_sink *self = malloc(sizeof *self);
    struct bulk_sink_shared *shared = malloc(sizeof *shared);
    if (self == NULL || shared == NULL) {
        free(self);
        free(shared);
        return NULL;
    }
    *shared = (struct bulk_sink_shared){.volume = volume, .listener = listener};
    *self = (struct bulk_sink){.sink.ops = ops, .shared = shared, .owns_shared = true};
    return self;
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
    struct bulk_sink *self = allocate_sink(&ops, volume, listener);
    return self != NULL ? hand_out(self, start_load(self, options, reporter), out) : -ENOMEM;
}

int bulk_sink_create_merging(struct volume *volume, const struct store_load_options *options,
                             const struct transfer_listener *listener, struct sink **out)
{
    static const struct sink_ops ops = {.begin = begin_entry,
                                        .data = store_data,
                                        .xattr = store_xattr,
                                        .end = end_entry,
                                        .finish = finish_merge,
                                        .destroy = destroy};
    struct bulk_sink *self = allocate_sink(&ops, volume, listener);
    if (self == NULL)
        return -ENOMEM;
    struct bulk_sink_shared *shared = self->shared;
    shared->root_seen = true;
    int error = placer_create(volume, options, listener, &shared->placer);
    if (error == 0)
        error = builder_create(merger_bulk(placer_merger(shared->placer)), &self->builder);
    return hand_out(self, error, out);
}

void bulk_sink_set_owner(struct sink *sink, struct transfer_owner owner)
{
    struct bulk_sink_shared *shared = self_of(sink)->shared;
    shared->owner = owner;
    if (shared->placer != NULL)
        placer_set_owner(shared->placer, owner);
}

int bulk_sink_enter(struct sink *sink, struct slice path)
{
    return placer_enter(self_of(sink)->shared->placer, path);
}
