#include "fs/transfer/image/bulk_tree.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "engine/base/assertion.h"
#include "engine/base/cancellation.h"
#include "fs/transfer/common.h"
#include "fs/transfer/image/import.h"
#include "fs/transfer/image/volume_source.h"
#include "fs/volume/names/path.h"
#include "fs/volume/records/format.h"

/* A directory whose descendants are passing. Its path is the front of the last one. */
struct tree_level {
    uint64_t ino;
    size_t path_length;
    size_t draft; /* where it starts in the tree's */
    uint64_t entries;
    uint64_t subdirectories;
};

struct tree_builder {
    struct bulk *bulk;
    struct builder *builder;
    struct sorter *deferred;
    uint64_t deferred_count;
    struct tree_level *levels;
    size_t depth;
    size_t capacity;
    struct writer drafts;
    struct writer path; /* the last that was not below a blocked one */
    bool blocked;       /* at some time it is not a directory */
    struct writer scratch;
};

void built_entry_encode(const struct built_entry *built, struct writer *out)
{
    writer_varint(out, built->sequence << 1 | built->whole);
    writer_string(out, built->hard_link);
    writer_bytes(out, built->draft);
}

static struct built_entry built_entry_decode(struct reader reader)
{
    const uint64_t number = reader_varint(&reader);
    const struct slice hard_link = reader_string(&reader);
    return (struct built_entry){number >> 1, number & 1, hard_link, reader.rest};
}

static int defer(struct tree_builder *tree, struct slice path, struct built_entry built)
{
    const uint64_t key = htobe64(built.sequence);
    const int error = built.draft.length > 0 ? builder_settle(tree->builder, &built.draft) : 0;
    if (error < 0)
        return error;
    tree->scratch.length = 0;
    writer_string(&tree->scratch, path);
    if (tree->scratch.failed)
        return -ENOMEM;
    for (size_t i = tree->scratch.length - path.length; i < tree->scratch.length; i++)
        tree->scratch.data[i] = tree->scratch.data[i] != 0 ? tree->scratch.data[i] : '/';
    built_entry_encode(&built, &tree->scratch);
    tree->deferred_count++;
    return tree->scratch.failed ? -ENOMEM
                                : sorter_add(tree->deferred, slice_of(&key, sizeof key),
                                             writer_slice(&tree->scratch));
}

/* Where the next name starts in a path below the innermost level. */
static size_t name_start(const struct tree_builder *tree)
{
    return tree->depth > 1 ? tree->levels[tree->depth - 1].path_length + 1 : 0;
}

static int add_name(struct tree_builder *tree, size_t path_length, struct bulk_name name,
                    bool is_directory)
{
    if (tree->depth > 0) {
        struct tree_level *parent = &tree->levels[tree->depth - 1];
        parent->entries++;
        parent->subdirectories += is_directory;
        name.directory = parent->ino;
        name.name = slice_of(tree->path.data + name_start(tree), path_length - name_start(tree));
    }
    return bulk_name(tree->bulk, &name);
}

static int push(struct tree_builder *tree, size_t path_length, struct slice draft)
{
    if (array_reserve(&tree->levels, &tree->capacity, tree->depth + 1, sizeof *tree->levels) < 0)
        return -ENOMEM;
    tree->levels[tree->depth++] = (struct tree_level){
        .ino = bulk_attr(draft).ino, .path_length = path_length, .draft = tree->drafts.length};
    writer_bytes(&tree->drafts, draft);
    return tree->drafts.failed ? -ENOMEM : 0;
}

static int pop(struct tree_builder *tree)
{
    const struct tree_level level = tree->levels[--tree->depth];
    const struct bulk_name name = {
        .draft = slice_of(tree->drafts.data + level.draft, tree->drafts.length - level.draft),
        .entries = level.entries,
        .subdirectories = level.subdirectories,
    };
    tree->drafts.length = level.draft;
    return add_name(tree, level.path_length, name, true);
}

/* A directory that no entry describes is like the root of an empty image. */
static int push_unnamed(struct tree_builder *tree, size_t path_length)
{
    const struct volume_attr attr = bulk_old_root(tree->bulk);
    struct slice draft = slice_empty();
    builder_begin(tree->builder, slice_empty(), &attr, tree->depth == 0);
    const int error = builder_end(tree->builder, &draft);
    return error < 0 ? error : push(tree, path_length, draft);
}

/* Whether `path` lies below the first `length` bytes of the last one. */
static bool is_below(const struct tree_builder *tree, struct slice path, size_t length)
{
    return path.length > length && path.data[length] == 0 &&
           memcmp(path.data, tree->path.data, length) == 0;
}

/* Makes the parent of `path` the innermost level. */
static int go_to(struct tree_builder *tree, struct slice path)
{
    int error = 0;
    while (error == 0 && tree->depth > 1 &&
           !is_below(tree, path, tree->levels[tree->depth - 1].path_length))
        error = pop(tree);
    tree->path.length = 0;
    writer_bytes(&tree->path, path);
    if (error == 0 && tree->path.failed)
        error = -ENOMEM;
    for (const uint8_t *end; error == 0 && (end = memchr(path.data + name_start(tree), 0,
                                                         path.length - name_start(tree))) != NULL;)
        error = push_unnamed(tree, (size_t)(end - path.data));
    return error;
}

static int add_entry(struct tree_builder *tree, struct slice path, struct slice value)
{
    const struct built_entry built = built_entry_decode(reader_of(value));
    const bool plain = built.whole && built.hard_link.length == 0;
    const struct volume_attr attr = bulk_attr(built.draft);
    const bool is_directory = plain && S_ISDIR(attr.mode);
    if (tree->depth == 0 && attr.ino == VOLUME_ROOT)
        return push(tree, 0, built.draft);
    int error = tree->depth == 0 ? push_unnamed(tree, 0) : 0;
    if (error < 0)
        return error;
    const bool repeated = slice_equal(path, writer_slice(&tree->path));
    if (repeated || (tree->blocked && is_below(tree, path, tree->path.length))) {
        tree->blocked = tree->blocked || (path.length > 0 && !is_directory);
        return defer(tree, path, built);
    }
    error = go_to(tree, path);
    tree->blocked = !is_directory;
    if (error < 0 || is_directory)
        return error < 0 ? error : push(tree, path.length, built.draft);
    return plain ? add_name(tree, path.length, (struct bulk_name){.draft = built.draft}, false)
                 : defer(tree, path, built);
}

int bulk_tree_build(struct bulk *bulk, struct sorter *entries, struct sorter *deferred,
                    uint64_t *deferred_count)
{
    ASSERT(entries != deferred);
    struct tree_builder tree = {.bulk = bulk, .deferred = deferred};
    struct slice path;
    struct slice value;
    int result = builder_create(bulk, &tree.builder);
    while (result == 0 && (result = sorter_next(entries, &path, &value)) > 0)
        result = first_error(add_entry(&tree, path, value), cancellation_check());
    if (result == 0 && tree.depth == 0)
        result = push_unnamed(&tree, 0);
    while (result == 0 && tree.depth > 0)
        result = pop(&tree);
    *deferred_count = tree.deferred_count;
    builder_destroy(tree.builder);
    free(tree.levels);
    writer_release(&tree.drafts);
    writer_release(&tree.path);
    writer_release(&tree.scratch);
    return result;
}

struct replay {
    struct volume *volume;
    const struct transfer_listener *listener;
    struct sink *sink;
    uint64_t loaded_end; /* inodes from this number on are the replay's own */
};

/*
 * Through a symlink, an entry can reach a file that came later under another path, and that is in
 * the tree already. Inodes are numbered as they come, which tells that case. Gives 1, 0 or an
 * error.
 */
static int is_superseded(const struct replay *replay, struct slice path, uint64_t ino)
{
    struct volume_attr there;
    const int error = path_resolve(replay->volume, path, false, &there);
    if (error < 0)
        return error == -ENOMEM || error == -EIO ? error : false;
    volume_forget(replay->volume, there.ino, 1);
    return !S_ISDIR(there.mode) && there.ino > ino && there.ino < replay->loaded_end;
}

static int replay_one(const struct replay *replay, struct slice value)
{
    struct volume *volume = replay->volume;
    struct reader reader = reader_of(value);
    const struct slice path = reader_string(&reader);
    const struct built_entry built = built_entry_decode(reader);
    struct volume_attr attr = {0};
    if (built.draft.length == 0)
        return built.whole ? send_link(replay->sink, path, built.hard_link, &attr) : 0;
    int error = bulk_adopt(volume, built.draft, &attr);
    if (error < 0)
        return error;
    if (built.whole && built.hard_link.length == 0)
        error = is_superseded(replay, path, attr.ino);
    if (built.whole && error == 0)
        error = volume_send_inode(volume, attr.ino, path, built.hard_link, replay->listener,
                                  replay->sink);
    volume_forget(volume, attr.ino, 1);
    return only_error(error);
}

int bulk_tree_replay(struct volume *volume, struct sorter *deferred,
                     const struct transfer_listener *listener)
{
    struct transfer_listener counted_already = *listener;
    counted_already.progress = NULL;
    struct replay replay = {.volume = volume,
                            .listener = &counted_already,
                            .loaded_end = store_register(volume_store(volume), REGISTER_NEXT_INO)};
    struct slice key;
    struct slice value;
    int result = import_sink_create(volume, VOLUME_ROOT, &counted_already, &replay.sink);
    while (result == 0 && (result = sorter_next(deferred, &key, &value)) > 0)
        result = first_error(replay_one(&replay, value), cancellation_check());
    if (result == 0)
        result = replay.sink->ops->finish(replay.sink);
    sink_destroy(replay.sink);
    return result;
}
