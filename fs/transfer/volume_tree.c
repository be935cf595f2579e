/* Walks a volume for volume_send_tree(), without recursion. */
#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "fs/transfer/common.h"
#include "fs/transfer/volume_source.h"
#include "fs/volume/ino_table.h"

enum {
    BATCH_ENTRIES = 1024
};

static const uint64_t position_end = UINT64_C(1) << 63;

struct child {
    struct volume_attr attr; /* whole only if held */
    bool held;
    uint8_t name_length;
    uint8_t name[VOLUME_NAME_MAX];
};

/* A held directory that is being listed. Its children that wait are those from `first_child` on. */
struct frame {
    uint64_t ino;
    uint64_t position;
    size_t path_length;
    size_t first_child;
};

/* A file with names still to come. */
struct linked_file {
    struct ino_link link;
    uint64_t names_left;
    size_t path_length;
    uint8_t path[];
};

struct tour {
    struct volume *volume;
    const struct listener *listener;
    struct sink *sink;
    struct writer path;
    struct writer frames;   /* a stack of struct frame */
    struct writer children; /* a stack of struct child */
    struct ino_table linked;
    uint32_t taken; /* in this batch */
    bool tied;      /* the batch cannot end here */
    bool more;      /* the batch ended before the directory did */
};

static struct frame *top_frame(const struct tour *tour)
{
    return (struct frame *)(tour->frames.data + tour->frames.length) - 1;
}

static struct child pop_child(struct tour *tour)
{
    tour->children.length -= sizeof(struct child);
    return *(const struct child *)(tour->children.data + tour->children.length);
}

static bool take_child(void *context, const struct volume_entry *entry)
{
    struct tour *tour = context;
    tour->more = tour->taken >= BATCH_ENTRIES && !tour->tied;
    if (tour->more)
        return false;
    if (entry->held || !(slice_is(entry->name, ".") || slice_is(entry->name, ".."))) {
        struct child *child = writer_extend(&tour->children, sizeof *child);
        if (child == NULL)
            return false;
        child->attr = entry->attr;
        child->held = entry->held;
        child->name_length = (uint8_t)slice_copy(child->name, entry->name).length;
    }
    top_frame(tour)->position = entry->next;
    tour->tied = entry->tied_entries > 0;
    tour->taken++;
    return true;
}

static int list_batch(struct tour *tour)
{
    struct frame *frame = top_frame(tour);
    tour->taken = 0;
    tour->tied = tour->more = false;
    const int error =
        volume_list(tour->volume, frame->ino, frame->position, true, take_child, tour);
    if (tour->children.failed || error == -ENOMEM)
        return -ENOMEM;
    if (error < 0)
        tell_problem(tour->listener, writer_slice(&tour->path),
                     "cannot read all of its names from the image: %s", error_text(error));
    if (error < 0 || !tour->more)
        frame->position = position_end;
    return 0;
}

static int send_inode(const struct tour *tour, uint64_t ino)
{
    return volume_send_inode(tour->volume, ino, writer_slice(&tour->path), slice_empty(),
                             tour->listener, tour->sink);
}

static int send_linked(struct tour *tour, const struct volume_attr *attr)
{
    struct linked_file *file = (struct linked_file *)ino_table_find(&tour->linked, attr->ino);
    if (file != NULL) {
        tell_progress(tour->listener, 1, 0);
        const int error = send_link(tour->sink, writer_slice(&tour->path),
                                    slice_of(file->path, file->path_length), attr);
        if (--file->names_left == 0) {
            ino_table_remove(&tour->linked, &file->link);
            free(file);
        }
        return error;
    }
    const int result = send_inode(tour, attr->ino);
    if (result != 0)
        return result;
    file = malloc(sizeof *file + tour->path.length);
    if (file == NULL)
        return -ENOMEM;
    file->link.ino = attr->ino;
    file->names_left = attr->links - 1;
    file->path_length = slice_copy(file->path, writer_slice(&tour->path)).length;
    const int error = ino_table_insert(&tour->linked, &file->link);
    if (error < 0)
        free(file);
    return error;
}

static int push_frame(struct tour *tour, uint64_t ino)
{
    struct frame *frame = writer_extend(&tour->frames, sizeof *frame);
    if (frame == NULL)
        return -ENOMEM;
    *frame = (struct frame){
        .ino = ino, .path_length = tour->path.length, .first_child = tour->children.length};
    return 0;
}

/* The root's hold is the caller's. */
static void pop_frame(struct tour *tour)
{
    if (tour->frames.length > sizeof(struct frame))
        volume_forget(tour->volume, top_frame(tour)->ino, 1);
    tour->frames.length -= sizeof(struct frame);
}

static bool is_ancestor(const struct tour *tour, uint64_t ino)
{
    const struct frame *frame = (const struct frame *)tour->frames.data;
    while (frame < top_frame(tour) && frame->ino != ino)
        frame++;
    return frame->ino == ino;
}

static int visit_child(struct tour *tour)
{
    struct child child = pop_child(tour);
    const struct volume_attr *attr = &child.attr;
    const struct slice name = slice_of(child.name, child.name_length);
    path_append(&tour->path, name);
    int error =
        child.held ? 0 : volume_lookup(tour->volume, top_frame(tour)->ino, name, &child.attr);
    if (error < 0) {
        tell_problem(tour->listener, writer_slice(&tour->path), "cannot find it in the image: %s",
                     error_text(error));
        return 0;
    }
    if (tour->path.failed) {
        error = -ENOMEM;
    } else if (!path_name_is_valid(name) || (S_ISDIR(attr->mode) && is_ancestor(tour, attr->ino))) {
        tell_problem(tour->listener, writer_slice(&tour->path), "is damaged in the image");
    } else if (!S_ISDIR(attr->mode)) {
        error = attr->links > 1 ? send_linked(tour, attr) : send_inode(tour, attr->ino);
    } else if ((error = push_frame(tour, attr->ino)) == 0) {
        return send_inode(tour, attr->ino);
    }
    volume_forget(tour->volume, attr->ino, 1);
    return error;
}

int volume_send_tree(struct volume *volume, uint64_t root, const struct listener *listener,
                     struct sink *sink)
{
    struct tour tour = {.volume = volume, .listener = listener, .sink = sink};
    int error = push_frame(&tour, root);
    if (error == 0)
        error = only_error(send_inode(&tour, root));
    while (error == 0 && tour.frames.length > 0) {
        const struct frame *frame = top_frame(&tour);
        tour.path.length = frame->path_length;
        if (tour.children.length > frame->first_child)
            error = only_error(visit_child(&tour));
        else if (frame->position < position_end)
            error = list_batch(&tour);
        else
            pop_frame(&tour);
    }
    while (tour.children.length > 0) {
        const struct child child = pop_child(&tour);
        if (child.held)
            volume_forget(volume, child.attr.ino, 1);
    }
    while (tour.frames.length > 0)
        pop_frame(&tour);
    ino_table_clear(&tour.linked, free);
    writer_release(&tour.path);
    writer_release(&tour.frames);
    writer_release(&tour.children);
    return error;
}
