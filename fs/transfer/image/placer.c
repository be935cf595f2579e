#include "fs/transfer/image/placer.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "fs/transfer/image/overlay.h"
#include "fs/transfer/image/volume_cursor.h"

struct placer {
    struct volume *volume;
    struct merger *merger;
    struct transfer_listener listener;
    struct volume_cursor target; /* holds the root of `cursor` */
    struct volume_cursor cursor;

    /* Between placer_begin() and placer_end(). */
    struct transfer_entry entry;
    struct merger_name name;
    uint64_t existing; /* a held file to link to, or directory to merge with; 0 is none */
};

/* NULL if the error is the volume's trouble rather than one entry's. */
static const char *cause_of(int error)
{
    switch (-error) {
    case EXDEV:
        return "a symlink in the path leads out of the target";
    case ENOTDIR:
        return "a part of the path is not a directory";
    case ENOTEMPTY:
        return "a directory that is not empty has this name";
    case ENOENT:
    case EISDIR:
    case ELOOP:
    case EMLINK:
    case ENAMETOOLONG:
    case EINVAL:
    case EFBIG:
        return error_text(error);
    default:
        return NULL;
    }
}

void placer_refuse(const struct placer *placer, const struct transfer_entry *entry, int error)
{
    const struct slice link = entry->hard_link;
    if (link.length > 0)
        tell_problem(&placer->listener, entry->path, "cannot link it to %.*s: %s",
                     (int)min_u64(link.length, 512), (const char *)link.data, cause_of(error));
    else
        tell_problem(&placer->listener, entry->path, "cannot add it: %s", cause_of(error));
}

static void refuse_late(void *context, struct slice path)
{
    placer_refuse(context, &(struct transfer_entry){.path = path}, -ENOTEMPTY);
}

static void release_existing(struct placer *placer)
{
    if (placer->existing != 0 && placer->existing != placer->cursor.root)
        volume_forget(placer->volume, placer->existing, 1);
    placer->existing = 0;
}

static int end_entry(struct placer *placer, int result)
{
    release_existing(placer);
    if (cause_of(result) == NULL)
        return result;
    placer_refuse(placer, &placer->entry, result);
    return ENTRY_MISSING;
}

static int find_linked(struct placer *placer)
{
    struct volume_cursor cursor = {
        .volume = placer->volume, .merger = placer->merger, .root = placer->cursor.root};
    struct volume_attr linked;
    struct slice parent;
    const struct slice name = path_split(placer->entry.hard_link, &parent);
    int error = volume_cursor_go(&cursor, parent, false);
    if (error == 0)
        error = merger_lookup(placer->merger, volume_cursor_directory(&cursor), name, &linked);
    volume_cursor_leave(&cursor);
    if (error != 0)
        return error;
    placer->existing = linked.ino;
    if (S_ISDIR(linked.mode))
        return -EISDIR;
    return placer->entry.attr.size > 0 && !S_ISREG(linked.mode) ? -EINVAL : 0;
}

static int find_directory(struct placer *placer)
{
    struct volume_attr old;
    const int error =
        merger_lookup(placer->merger, placer->name.directory, placer->name.name, &old);
    if (error != 0)
        return error == -ENOENT ? 0 : error;
    placer->existing = old.ino;
    if (!S_ISDIR(old.mode))
        release_existing(placer);
    return 0;
}

static int find_place(struct placer *placer)
{
    const struct transfer_entry *entry = &placer->entry;
    const bool is_link = entry->hard_link.length > 0;
    if (entry->path.length == 0) {
        placer->existing = placer->cursor.root;
        return is_link || !S_ISDIR(entry->attr.mode) ? -EISDIR : 0;
    }
    struct slice parent;
    const struct slice name = path_split(entry->path, &parent);
    int error = is_link ? find_linked(placer) : 0;
    if (error == 0)
        error = volume_cursor_go(&placer->cursor, parent, true);
    if (error < 0)
        return error;
    placer->name =
        (struct merger_name){volume_cursor_directory(&placer->cursor), name, entry->path};
    return !is_link && S_ISDIR(entry->attr.mode) ? find_directory(placer) : 0;
}

int placer_begin(struct placer *placer, const struct transfer_entry *entry)
{
    placer->entry = *entry;
    int error = merger_make_room(placer->merger, entry->attr.size);
    if (error == 0)
        error = find_place(placer);
    return error < 0 ? end_entry(placer, error) : 0;
}

static int lay_over_existing(struct placer *placer, struct slice draft)
{
    uint64_t ino = 0;
    int error = merger_adopt(placer->merger, draft, &ino);
    if (error < 0)
        return error;
    error =
        overlay_inode(placer->volume, ino, placer->existing, placer->entry.path, &placer->listener);
    volume_forget(placer->volume, ino, 1);
    return error;
}

static int place(struct placer *placer, struct slice draft)
{
    if (placer->existing == 0)
        return merger_add(placer->merger, &placer->name, draft);
    const int result = draft.length > 0 ? lay_over_existing(placer, draft) : 0;
    return result == 0 && placer->entry.hard_link.length > 0
               ? merger_link(placer->merger, &placer->name, placer->existing)
               : result;
}

int placer_end(struct placer *placer, struct slice draft, bool whole)
{
    if (whole || (S_ISDIR(placer->entry.attr.mode) && placer->entry.hard_link.length == 0))
        return end_entry(placer, place(placer, draft));
    if (draft.length > 0)
        merger_discard(placer->merger, draft);
    return end_entry(placer, ENTRY_MISSING);
}

int placer_enter(struct placer *placer, struct slice path)
{
    const int error = volume_cursor_go(&placer->target, path, true);
    if (error == 0)
        placer->cursor.root = volume_cursor_directory(&placer->target);
    return error;
}

void placer_set_owner(struct placer *placer, struct transfer_owner owner)
{
    placer->target.owner = placer->cursor.owner = owner;
}

struct merger *placer_merger(struct placer *placer)
{
    return placer->merger;
}

int placer_create(struct volume *volume, const struct store_load_options *options,
                  const struct transfer_listener *listener, struct placer **out)
{
    struct placer *placer = malloc(sizeof *placer);
    if (placer == NULL)
        return -ENOMEM;
    *placer = (struct placer){.volume = volume, .listener = *listener};
    placer->listener.progress = NULL; /* the source has counted each entry */
    const struct merger_options merging = {options->memory_bytes, options->directory, refuse_late,
                                           placer};
    int error = merger_create(volume, &merging, &placer->merger);
    placer->target =
        (struct volume_cursor){.volume = volume, .merger = placer->merger, .root = VOLUME_ROOT};
    if (error == 0)
        error = builder_create(merger_bulk(placer->merger), &placer->target.builder);
    placer->cursor = placer->target;
    if (error < 0)
        placer_destroy(placer);
    else
        *out = placer;
    return error;
}

void placer_destroy(struct placer *placer)
{
    if (placer == NULL)
        return;
    release_existing(placer);
    volume_cursor_leave(&placer->cursor);
    volume_cursor_leave(&placer->target);
    builder_destroy(placer->target.builder);
    merger_destroy(placer->merger);
    free(placer);
}
