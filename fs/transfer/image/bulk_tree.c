#include "fs/transfer/image/bulk_tree.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "engine/base/assertion.h"
#include "engine/base/cancellation.h"
#include "fs/transfer/common.h"
#include "fs/transfer/image/placer.h"

enum {
    HOLE_SHARE = 32 /* a load compacts if it has left over one part in this many unused */
};

/* Of an encoded entry, below its sequence number. */
enum {
    WHOLE = 1 << 0,
    HAS_XATTRS = 1 << 1,
    FOLLOWS_SYMLINK = 1 << 2,
    FLAG_BITS = 3,
};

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
    bool replaceable;   /* it is a directory of which a later entry would leave nothing */
    struct writer held; /* its entry, if that is a file which has no name yet */
    struct writer scratch;
};

void built_entry_encode(const struct built_entry *built, struct writer *out)
{
    writer_varint(out, built->sequence << FLAG_BITS | (built->whole ? WHOLE : 0) |
                           (built->has_xattrs ? HAS_XATTRS : 0) |
                           (built->follows_symlink ? FOLLOWS_SYMLINK : 0));
    writer_string(out, built->hard_link);
    writer_bytes(out, built->draft);
}

static struct built_entry built_entry_decode(struct reader reader)
{
    const uint64_t number = reader_varint(&reader);
    const struct slice hard_link = reader_string(&reader);
    return (struct built_entry){.sequence = number >> FLAG_BITS,
                                .whole = number & WHOLE,
                                .hard_link = hard_link,
                                .draft = reader.rest,
                                .has_xattrs = number & HAS_XATTRS,
                                .follows_symlink = number & FOLLOWS_SYMLINK};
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

/* A file is held until all that lies below its path has passed, since that may have come first. */
static int release_held(struct tree_builder *tree, bool must_wait)
{
    const struct slice path = writer_slice(&tree->path);
    if (tree->held.length == 0)
        return 0;
    const struct built_entry built = built_entry_decode(reader_of(writer_slice(&tree->held)));
    tree->held.length = 0;
    return must_wait ? defer(tree, path, built)
                     : add_name(tree, path.length, (struct bulk_name){.draft = built.draft}, false);
}

static bool precedes_held(const struct tree_builder *tree, const struct built_entry *built)
{
    return tree->held.length > 0 &&
           built->sequence < built_entry_decode(reader_of(writer_slice(&tree->held))).sequence;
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
    const bool replaces = repeated && is_directory && tree->replaceable && !built.follows_symlink;
    tree->replaceable = replaces && !built.has_xattrs;
    if (replaces) {
        tree->drafts.length = tree->levels[--tree->depth].draft;
        return push(tree, path.length, built.draft);
    }
    if (repeated || (tree->blocked && is_below(tree, path, tree->path.length))) {
        tree->blocked = tree->blocked || (path.length > 0 && !is_directory);
        error = precedes_held(tree, &built) ? release_held(tree, true) : 0;
        return error < 0 ? error : defer(tree, path, built);
    }
    error = release_held(tree, false);
    if (error == 0)
        error = go_to(tree, path);
    tree->blocked = !is_directory;
    tree->replaceable = is_directory && !built.has_xattrs;
    if (error < 0 || is_directory)
        return error < 0 ? error : push(tree, path.length, built.draft);
    if (!plain)
        return defer(tree, path, built);
    writer_bytes(&tree->held, value);
    return tree->held.failed ? -ENOMEM : 0;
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
    if (result == 0)
        result = release_held(&tree, false);
    if (result == 0 && tree.depth == 0)
        result = push_unnamed(&tree, 0);
    while (result == 0 && tree.depth > 0)
        result = pop(&tree);
    *deferred_count = tree.deferred_count;
    builder_destroy(tree.builder);
    free(tree.levels);
    writer_release(&tree.drafts);
    writer_release(&tree.path);
    writer_release(&tree.held);
    writer_release(&tree.scratch);
    return result;
}

static int replay_one(struct placer *placer, struct slice value)
{
    struct reader reader = reader_of(value);
    struct transfer_entry entry = {.path = reader_string(&reader)};
    const struct built_entry built = built_entry_decode(reader);
    const bool has_inode = built.draft.length > 0;
    entry.hard_link = built.hard_link;
    if (has_inode)
        entry.attr.mode = bulk_attr(built.draft).mode;
    /* The data is in the image already. For a hard link it only matters that there is some. */
    entry.attr.size = has_inode && built.hard_link.length > 0;
    int result = built.whole ? placer_begin(placer, &entry) : ENTRY_MISSING;
    if (result >= 0 && has_inode)
        result = first_error(merger_claim(placer_merger(placer), built.draft), result);
    if (result == ENTRY_MISSING && has_inode)
        merger_discard(placer_merger(placer), built.draft);
    return only_error(result == 0 ? placer_end(placer, built.draft, true) : result);
}

/* Holes come from the files that were dropped, and from the groups that moved. */
static int compact_if_worthwhile(struct volume *volume, const struct store_stats *loaded,
                                 uint64_t dropped_bytes)
{
    struct store_stats now;
    const int result = store_fold(volume_store(volume));
    store_stats(volume_store(volume), &now);
    const uint64_t group_bytes = now.pages * now.page_size / now.groups;
    const uint64_t holes = dropped_bytes + (now.rehashes - loaded->rehashes) * group_bytes;
    return result == 0 && holes > (now.image_bytes - now.free_bytes) / HOLE_SHARE
               ? volume_compact(volume, NULL, NULL)
               : result;
}

int bulk_tree_replay(struct volume *volume, struct sorter *deferred,
                     const struct store_load_options *options, struct transfer_owner owner,
                     const struct transfer_listener *listener)
{
    struct store_stats loaded;
    struct placer *placer = NULL;
    struct slice key;
    struct slice value;
    store_stats(volume_store(volume), &loaded);
    int result = placer_create(volume, options, listener, &placer);
    if (result < 0)
        return result;
    placer_set_owner(placer, owner);
    while (result == 0 && (result = sorter_next(deferred, &key, &value)) > 0)
        result = first_error(replay_one(placer, value), cancellation_check());
    if (result == 0)
        result = merger_finish(placer_merger(placer));
    const uint64_t dropped_bytes = merger_dropped_bytes(placer_merger(placer));
    placer_destroy(placer);
    return result < 0 ? result : compact_if_worthwhile(volume, &loaded, dropped_bytes);
}
