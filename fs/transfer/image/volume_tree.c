/* Walks a volume for volume_send_tree() and path_limit.h, without recursion. */
#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "engine/base/assertion.h"
#include "fs/transfer/common.h"
#include "fs/transfer/image/path_limit.h"
#include "fs/transfer/image/volume_source.h"
#include "fs/volume/state/ino_table.h"

enum {
    BATCH_ENTRIES = 1024,
    LOOK_AHEAD_LENGTH = 4096, /* of a path; few trees have a longer one */
};

static const uint64_t position_end = UINT64_C(1) << 63;

struct listed_child {
    struct volume_attr attr; /* whole only if held */
    bool held;
    uint8_t name_length;
    uint8_t name[VOLUME_NAME_MAX];
};

/* A held directory that is being listed. Its children that wait are those from `first_child` on. */
struct directory_frame {
    struct ino_link *link; /* among the ancestors */
    uint64_t position;
    size_t path_length;
    size_t first_child;
    bool is_parent; /* of the paths that are asked for, and not itself at or below one */
};

/* A file with names still to come. */
struct linked_file {
    struct ino_link link;
    uint64_t names_left;
    size_t path_length;
    uint8_t path[];
};

struct traversal {
    struct volume *volume;
    const struct transfer_listener *listener;
    struct sink *sink; /* NULL if it only looks for a path longer than `length_max` */
    size_t length_max;
    struct volume_part part;
    struct writer path;
    struct writer frames;   /* a stack of struct directory_frame */
    struct writer children; /* a stack of struct listed_child */
    struct ino_table ancestors;
    struct ino_table linked;
    uint32_t taken; /* in this batch */
    bool tied;      /* the batch cannot end here */
    bool more;      /* the batch ended before the directory did */
};

static struct directory_frame *top_frame(const struct traversal *traversal)
{
    ASSERT(traversal->frames.length >= sizeof(struct directory_frame));
    return (struct directory_frame *)(traversal->frames.data + traversal->frames.length) - 1;
}

static struct listed_child pop_child(struct traversal *traversal)
{
    ASSERT(traversal->children.length >= sizeof(struct listed_child));
    traversal->children.length -= sizeof(struct listed_child);
    return *(const struct listed_child *)(traversal->children.data + traversal->children.length);
}

static bool take_child(void *context, const struct volume_entry *entry)
{
    struct traversal *traversal = context;
    traversal->more = traversal->taken >= BATCH_ENTRIES && !traversal->tied;
    if (traversal->more)
        return false;
    if (entry->referenced || !(slice_is(entry->name, ".") || slice_is(entry->name, ".."))) {
        struct listed_child *child = writer_extend(&traversal->children, sizeof *child);
        if (child == NULL)
            return false;
        child->attr = entry->attr;
        child->held = entry->referenced;
        child->name_length = (uint8_t)slice_copy(child->name, entry->name).length;
    }
    top_frame(traversal)->position = entry->next;
    traversal->tied = entry->tied_entries > 0;
    traversal->taken++;
    return true;
}

static int list_batch(struct traversal *traversal)
{
    struct directory_frame *frame = top_frame(traversal);
    traversal->taken = 0;
    traversal->tied = traversal->more = false;
    const int error = volume_list(traversal->volume, frame->link->ino, frame->position, true,
                                  take_child, traversal);
    if (traversal->children.failed || error == -ENOMEM)
        return -ENOMEM;
    if (error < 0)
        tell_problem(traversal->listener, writer_slice(&traversal->path),
                     "cannot read all of its names from the image: %s", error_text(error));
    if (error < 0 || !traversal->more)
        frame->position = position_end;
    return 0;
}

static bool is_below(struct slice path, struct slice directory)
{
    return directory.length == 0 ||
           (path.length > directory.length && path.data[directory.length] == '/' &&
            slice_equal(slice_of(path.data, directory.length), directory));
}

/* The first of the paths that are asked for that is not before the current one. */
static size_t find_asked(const struct traversal *traversal)
{
    size_t low = 0;
    for (size_t high = traversal->part.path_count; low < high;) {
        const size_t middle = low + (high - low) / 2;
        if (path_compare(traversal->part.paths[middle], writer_slice(&traversal->path)) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static bool is_only_parent(const struct traversal *traversal)
{
    if (traversal->frames.length > 0 && !top_frame(traversal)->is_parent)
        return false;
    const size_t at = find_asked(traversal);
    return at < traversal->part.path_count &&
           !slice_equal(traversal->part.paths[at], writer_slice(&traversal->path));
}

/* In place of a listing, for such a parent. */
static int list_asked(struct traversal *traversal)
{
    const struct volume_part *part = &traversal->part;
    const struct slice directory = writer_slice(&traversal->path);
    const size_t start = directory.length + (directory.length > 0);
    struct slice last = slice_empty();
    for (size_t i = find_asked(traversal);
         i < part->path_count && is_below(part->paths[i], directory); i++) {
        struct slice rest = slice_of(part->paths[i].data + start, part->paths[i].length - start);
        const struct slice name = path_take_name(&rest);
        if (slice_equal(name, last))
            continue;
        struct listed_child *child = writer_extend(&traversal->children, sizeof *child);
        if (child == NULL)
            return -ENOMEM;
        child->held = false;
        child->name_length = (uint8_t)slice_copy(child->name, name).length;
        last = name;
    }
    top_frame(traversal)->position = position_end;
    return 0;
}

static int send_inode(const struct traversal *traversal, uint64_t ino)
{
    if (traversal->sink == NULL)
        return 0;
    return volume_send_inode(traversal->volume, ino, writer_slice(&traversal->path),
                             traversal->listener, traversal->sink);
}

static int send_linked(struct traversal *traversal, const struct volume_attr *attr)
{
    struct linked_file *file = (struct linked_file *)ino_table_find(&traversal->linked, attr->ino);
    if (file != NULL) {
        tell_progress(traversal->listener, 1, 0);
        const int error = send_link(traversal->sink, writer_slice(&traversal->path),
                                    slice_of(file->path, file->path_length), attr);
        if (--file->names_left == 0) {
            ino_table_remove(&traversal->linked, &file->link);
            free(file);
        }
        return error;
    }
    const int result = send_inode(traversal, attr->ino);
    if (result != 0)
        return result;
    file = malloc(sizeof *file + traversal->path.length);
    if (file == NULL)
        return -ENOMEM;
    file->link.ino = attr->ino;
    file->names_left = attr->links - 1;
    file->path_length = slice_copy(file->path, writer_slice(&traversal->path)).length;
    const int error = ino_table_insert(&traversal->linked, &file->link);
    if (error < 0)
        free(file);
    return error;
}

static int push_frame(struct traversal *traversal, uint64_t ino)
{
    struct ino_link *link = malloc(sizeof *link);
    if (link == NULL)
        return -ENOMEM;
    link->ino = ino;
    if (ino_table_insert(&traversal->ancestors, link) < 0) {
        free(link);
        return -ENOMEM;
    }
    const bool is_parent = is_only_parent(traversal);
    struct directory_frame *frame = writer_extend(&traversal->frames, sizeof *frame);
    if (frame == NULL)
        return -ENOMEM;
    *frame = (struct directory_frame){.link = link,
                                      .path_length = traversal->path.length,
                                      .first_child = traversal->children.length,
                                      .is_parent = is_parent};
    return 0;
}

/* The root's hold is the caller's. */
static void pop_frame(struct traversal *traversal)
{
    struct ino_link *link = top_frame(traversal)->link;
    if (traversal->frames.length > sizeof(struct directory_frame))
        volume_forget(traversal->volume, link->ino, 1);
    ino_table_remove(&traversal->ancestors, link);
    free(link);
    traversal->frames.length -= sizeof(struct directory_frame);
}

/* It names only the top directory, since the path would fill the screen. */
static int refuse_length(const struct traversal *traversal)
{
    struct slice path = writer_slice(&traversal->path);
    tell_problem(traversal->listener, path_take_name(&path),
                 "holds a path of over %d bytes, the limit for an archive or a source; export to a "
                 "directory",
                 PATH_LIMIT);
    return -ECANCELED;
}

static int visit_child(struct traversal *traversal)
{
    struct listed_child child = pop_child(traversal);
    const struct volume_attr *attr = &child.attr;
    const struct slice name = slice_of(child.name, child.name_length);
    path_append(&traversal->path, name);
    if (!traversal->path.failed &&
        !filter_takes(&traversal->part.filter, writer_slice(&traversal->path))) {
        if (child.held)
            volume_forget(traversal->volume, attr->ino, 1);
        return 0;
    }
    int error = child.held ? 0
                           : volume_lookup(traversal->volume, top_frame(traversal)->link->ino, name,
                                           &child.attr);
    if (error < 0) {
        tell_problem(traversal->listener, writer_slice(&traversal->path),
                     "cannot find it in the image: %s", error_text(error));
        return 0;
    }
    if (traversal->path.failed) {
        error = -ENOMEM;
    } else if (!path_name_is_valid(name) ||
               (S_ISDIR(attr->mode) && ino_table_find(&traversal->ancestors, attr->ino) != NULL)) {
        tell_problem(traversal->listener, writer_slice(&traversal->path),
                     "is damaged in the image");
    } else if (traversal->sink == NULL && traversal->path.length > traversal->length_max) {
        error = -ENAMETOOLONG;
    } else if (!S_ISDIR(attr->mode)) {
        error = attr->links > 1 && traversal->sink != NULL ? send_linked(traversal, attr)
                                                           : send_inode(traversal, attr->ino);
    } else if (traversal->part.limited &&
               !path_limit_allows(traversal->volume, attr->ino, top_frame(traversal)->path_length,
                                  traversal->path.length)) {
        error = refuse_length(traversal);
    } else if ((error = push_frame(traversal, attr->ino)) == 0) {
        return send_inode(traversal, attr->ino);
    }
    volume_forget(traversal->volume, attr->ino, 1);
    return error;
}

static int give_up(const struct traversal *traversal)
{
    tell_problem(traversal->listener, slice_of_string("."),
                 "the rest is left out, since the image cannot be fetched");
    return -ECANCELED;
}

static int traverse(struct traversal traversal, uint64_t root)
{
    int error = push_frame(&traversal, root);
    if (error == 0)
        error = only_error(send_inode(&traversal, root));
    while (error == 0 && traversal.frames.length > 0) {
        const struct directory_frame *frame = top_frame(&traversal);
        traversal.path.length = frame->path_length;
        if (traversal.part.unreached != NULL && *traversal.part.unreached)
            error = give_up(&traversal);
        else if (traversal.children.length > frame->first_child)
            error = only_error(visit_child(&traversal));
        else if (frame->position < position_end)
            error = frame->is_parent ? list_asked(&traversal) : list_batch(&traversal);
        else
            pop_frame(&traversal);
    }
    while (traversal.children.length > 0) {
        const struct listed_child child = pop_child(&traversal);
        if (child.held)
            volume_forget(traversal.volume, child.attr.ino, 1);
    }
    while (traversal.frames.length > 0)
        pop_frame(&traversal);
    ino_table_clear(&traversal.ancestors, free);
    ino_table_clear(&traversal.linked, free);
    writer_release(&traversal.path);
    writer_release(&traversal.frames);
    writer_release(&traversal.children);
    return error;
}

int volume_send_tree(struct volume *volume, uint64_t root, const struct transfer_listener *listener,
                     struct sink *sink)
{
    return traverse((struct traversal){.volume = volume, .listener = listener, .sink = sink}, root);
}

int volume_send_part(struct volume *volume, const struct volume_part *part,
                     const struct transfer_listener *listener, struct sink *sink)
{
    return traverse(
        (struct traversal){.volume = volume, .listener = listener, .sink = sink, .part = *part},
        VOLUME_ROOT);
}

bool path_limit_allows(struct volume *volume, uint64_t directory, size_t parent_length,
                       size_t length)
{
    if (length > PATH_LIMIT)
        return false;
    if (length <= LOOK_AHEAD_LENGTH || parent_length > LOOK_AHEAD_LENGTH)
        return true;
    /* A slash comes between this path and those below. */
    const size_t length_max = length < PATH_LIMIT ? PATH_LIMIT - length - 1 : 0;
    return traverse((struct traversal){.volume = volume,
                                       .listener = &deaf_listener,
                                       .length_max = length_max},
                    directory) != -ENAMETOOLONG;
}
