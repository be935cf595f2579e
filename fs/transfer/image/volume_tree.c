/* Walks a volume for volume_send_tree() and path_limit.h, without recursion. */
#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "fs/transfer/common.h"
#include "fs/transfer/image/path_limit.h"
#include "fs/transfer/image/volume_source.h"
#include "fs/volume/state/ino_table.h"

enum {
    BATCH_ENTRIES = 1024,
    LOOK_AHEAD_LENGTH = 4096, /* of a path; few trees have a longer one */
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
    struct ino_link *link; /* among the ancestors */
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
    struct sink *sink; /* NULL if it only looks for a path longer than `room` */
    size_t room;
    bool limited;
    struct writer path;
    struct writer frames;   /* a stack of struct frame */
    struct writer children; /* a stack of struct child */
    struct ino_table ancestors;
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
    if (entry->referenced || !(slice_is(entry->name, ".") || slice_is(entry->name, ".."))) {
        struct child *child = writer_extend(&tour->children, sizeof *child);
        if (child == NULL)
            return false;
        child->attr = entry->attr;
        child->held = entry->referenced;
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
        volume_list(tour->volume, frame->link->ino, frame->position, true, take_child, tour);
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
    if (tour->sink == NULL)
        return 0;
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
    struct ino_link *link = malloc(sizeof *link);
    if (link == NULL)
        return -ENOMEM;
    link->ino = ino;
    if (ino_table_insert(&tour->ancestors, link) < 0) {
        free(link);
        return -ENOMEM;
    }
    struct frame *frame = writer_extend(&tour->frames, sizeof *frame);
    if (frame == NULL)
        return -ENOMEM;
    *frame = (struct frame){
        .link = link, .path_length = tour->path.length, .first_child = tour->children.length};
    return 0;
}

/* The root's hold is the caller's. */
static void pop_frame(struct tour *tour)
{
    struct ino_link *link = top_frame(tour)->link;
    if (tour->frames.length > sizeof(struct frame))
        volume_forget(tour->volume, link->ino, 1);
    ino_table_remove(&tour->ancestors, link);
    free(link);
    tour->frames.length -= sizeof(struct frame);
}

/* It names only the top directory, since the path would fill the screen. */
static int refuse_length(const struct tour *tour)
{
    struct slice path = writer_slice(&tour->path);
    tell_problem(tour->listener, path_take_name(&path),
                 "holds a path of over %d bytes, the limit for an archive; export to a directory",
                 PATH_LIMIT);
    return -ECANCELED;
}

static int visit_child(struct tour *tour)
{
    struct child child = pop_child(tour);
    const struct volume_attr *attr = &child.attr;
    const struct slice name = slice_of(child.name, child.name_length);
    path_append(&tour->path, name);
    int error =
        child.held ? 0 : volume_lookup(tour->volume, top_frame(tour)->link->ino, name, &child.attr);
    if (error < 0) {
        tell_problem(tour->listener, writer_slice(&tour->path), "cannot find it in the image: %s",
                     error_text(error));
        return 0;
    }
    if (tour->path.failed) {
        error = -ENOMEM;
    } else if (!path_name_is_valid(name) ||
               (S_ISDIR(attr->mode) && ino_table_find(&tour->ancestors, attr->ino) != NULL)) {
        tell_problem(tour->listener, writer_slice(&tour->path), "is damaged in the image");
    } else if (tour->sink == NULL && tour->path.length > tour->room) {
        error = -ENAMETOOLONG;
    } else if (!S_ISDIR(attr->mode)) {
        error = attr->links > 1 && tour->sink != NULL ? send_linked(tour, attr)
                                                      : send_inode(tour, attr->ino);
    } else if (tour->limited &&
               !path_limit_allows(tour->volume, attr->ino, top_frame(tour)->path_length,
                                  tour->path.length)) {
        error = refuse_length(tour);
    } else if ((error = push_frame(tour, attr->ino)) == 0) {
        return send_inode(tour, attr->ino);
    }
    volume_forget(tour->volume, attr->ino, 1);
    return error;
}

static int make_tour(struct tour tour, uint64_t root)
{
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
            volume_forget(tour.volume, child.attr.ino, 1);
    }
    while (tour.frames.length > 0)
        pop_frame(&tour);
    ino_table_clear(&tour.ancestors, free);
    ino_table_clear(&tour.linked, free);
    writer_release(&tour.path);
    writer_release(&tour.frames);
    writer_release(&tour.children);
    return error;
}

int volume_send_tree(struct volume *volume, uint64_t root, const struct listener *listener,
                     struct sink *sink)
{
    return make_tour((struct tour){.volume = volume, .listener = listener, .sink = sink}, root);
}

int volume_send_limited_tree(struct volume *volume, uint64_t root, const struct listener *listener,
                             struct sink *sink)
{
    return make_tour(
        (struct tour){.volume = volume, .listener = listener, .sink = sink, .limited = true}, root);
}

/* The caller meets the same damage later, and tells of it then. */
static void ignore_problem(void *context, struct slice path, const char *cause)
{
    (void)context;
    (void)path;
    (void)cause;
}

bool path_limit_allows(struct volume *volume, uint64_t directory, size_t parent_length,
                       size_t length)
{
    if (length > PATH_LIMIT)
        return false;
    if (length <= LOOK_AHEAD_LENGTH || parent_length > LOOK_AHEAD_LENGTH)
        return true;
    const struct listener deaf = {.problem = ignore_problem};
    /* A slash comes between this path and those below. */
    const size_t room = length < PATH_LIMIT ? PATH_LIMIT - length - 1 : 0;
    return make_tour((struct tour){.volume = volume, .listener = &deaf, .room = room}, directory) !=
           -ENAMETOOLONG;
}
