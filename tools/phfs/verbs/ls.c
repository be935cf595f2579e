#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "fs/transfer/common.h"
#include "fs/transfer/image/path_limit.h"
#include "fs/volume/names/each.h"
#include "tools/output/message.h"
#include "tools/output/text.h"
#include "tools/phfs/images/browse.h"
#include "tools/phfs/verbs/verbs.h"

enum {
    LONG,
    HUMAN,
    RECURSIVE,
    ZERO,
};

enum {
    OUTPUT_FAILED = 1 /* ends the listing; main() reports it */
};

/* A held directory that has been listed, and whose subdirectories have not all been. */
struct ls_level {
    uint64_t ino;
    size_t path_length;
    size_t first_name; /* in `waiting` */
    size_t next_name;
};

struct ls_run {
    struct browse *browse;
    bool is_long;
    bool is_recursive;
    char terminator;
    int error;             /* of a symlink's target, which does not end the listing */
    struct writer path;    /* with a NUL past its length */
    struct writer levels;  /* a stack of struct ls_level */
    struct writer waiting; /* the names of each level's subdirectories, each with a NUL */
};

static void show_attributes(const struct volume_attr *attr, bool human)
{
    browse_show_mode(attr->mode);
    printf(" %2" PRIu64 " %5" PRIu32 " %5" PRIu32 " ", attr->links, attr->uid, attr->gid);
    if (S_ISCHR(attr->mode) || S_ISBLK(attr->mode))
        printf("%4" PRIu32 ", %4" PRIu32 " ", attr->device_major, attr->device_minor);
    else if (human)
        printf("%10s ", text_of_short_size(attr->size).text);
    else
        printf("%10" PRIu64 " ", attr->size);
    browse_show_time(attr->mtime, false);
    putchar(' ');
}

static int show_entry(void *context, const char *name, const struct volume_attr *attr)
{
    struct ls_run *listing = context;
    const struct browse *browse = listing->browse;
    if (listing->is_long)
        show_attributes(attr, browse->arguments->flags[HUMAN] != NULL);
    browse_show_name(browse, name);
    if (listing->is_long && S_ISLNK(attr->mode)) {
        char target[VOLUME_SYMLINK_MAX + 1];
        listing->error =
            first_error(listing->error, volume_readlink(browse->image.volume, attr->ino, target));
        fputs(" -> ", stdout);
        browse_show_name(browse, target);
    }
    putchar(listing->terminator);
    if (listing->is_recursive && S_ISDIR(attr->mode))
        writer_bytes(&listing->waiting, slice_of(name, strlen(name) + 1));
    return ferror(stdout) ? OUTPUT_FAILED : 0;
}

static int show_directory(struct ls_run *listing, uint64_t ino)
{
    listing->error = 0;
    const int result =
        volume_each(listing->browse->image.volume, ino, listing->is_long, show_entry, listing);
    return first_error(result, listing->error);
}

static struct ls_level *top_level(const struct ls_run *listing)
{
    return (struct ls_level *)(listing->levels.data + listing->levels.length) - 1;
}

static bool extend_path(struct writer *path, const char *name)
{
    if (path->length > 0 && path->data[path->length - 1] != '/')
        writer_u8(path, '/');
    writer_bytes(path, slice_of(name, strlen(name) + 1));
    if (!path->failed)
        path->length--;
    return !path->failed;
}

/* Lists the directory at `path` under its heading. Unless memory runs out, it becomes a level. */
static int enter(struct ls_run *listing, uint64_t ino)
{
    struct ls_level *level = writer_extend(&listing->levels, sizeof *level);
    if (level == NULL)
        return -ENOMEM;
    *level = (struct ls_level){ino, listing->path.length, listing->waiting.length,
                               listing->waiting.length};
    if (listing->levels.length > sizeof *level)
        putchar(listing->terminator);
    browse_show_name(listing->browse, (const char *)listing->path.data);
    printf(":%c", listing->terminator);
    const int error = show_directory(listing, ino);
    return listing->waiting.failed ? -ENOMEM : error;
}

/* The first level's hold is the caller's. */
static void leave(struct ls_run *listing)
{
    const struct ls_level *level = top_level(listing);
    listing->waiting.length = level->first_name;
    listing->levels.length -= sizeof *level;
    if (listing->levels.length > 0)
        volume_forget(listing->browse->image.volume, level->ino, 1);
}

/* Only a damaged image has a directory inside itself. The limit on paths bounds this search. */
static bool is_entered(const struct ls_run *listing, uint64_t ino)
{
    const struct ls_level *level = (const struct ls_level *)listing->levels.data;
    while (level < top_level(listing) && level->ino != ino)
        level++;
    return level->ino == ino;
}

static int enter_next(struct ls_run *listing)
{
    struct volume *volume = listing->browse->image.volume;
    struct ls_level *parent = top_level(listing);
    const char *name = (const char *)listing->waiting.data + parent->next_name;
    parent->next_name += strlen(name) + 1;
    listing->path.length = parent->path_length;
    if (!extend_path(&listing->path, name))
        return -ENOMEM;
    struct volume_attr attr;
    int error = volume_lookup(volume, parent->ino, slice_of_string(name), &attr);
    if (error < 0)
        return error;
    /* The path that the user gave has not been looked ahead from, however long it is. */
    const size_t parent_length = listing->levels.length > sizeof *parent ? parent->path_length : 0;
    if (is_entered(listing, attr.ino))
        error = -EIO;
    else if (!path_limit_allows(volume, attr.ino, parent_length, listing->path.length))
        error = -ENAMETOOLONG;
    const size_t before = listing->levels.length;
    if (error == 0)
        error = enter(listing, attr.ino);
    if (listing->levels.length == before)
        volume_forget(volume, attr.ino, 1);
    return error;
}

static void explain(struct ls_run *listing, int error)
{
    const char *path = (const char *)listing->path.data;
    const struct device_label image = device_label_of(listing->browse->image.name);
    if (error == -ENAMETOOLONG)
        complain(
            path,
            "in %s: holds a path of over %d bytes, the limit for -R; mount the image to see it",
            image.text, PATH_LIMIT);
    else
        complain(path, "in %s: %s%s", image.text, error_text(error),
                 error == -EIO ? "; run 'phfs fsck'" : "");
    listing->browse->stopped = true;
}

/* It goes on past a directory that fails. */
static int show_tree(struct ls_run *listing, const char *path, uint64_t ino)
{
    int error = extend_path(&listing->path, path) ? enter(listing, ino) : -ENOMEM;
    while (listing->levels.length > 0) {
        if (error < 0 && error != -ENOMEM)
            explain(listing, error);
        if (error != -ENOMEM)
            error = 0;
        if (error == 0 && !ferror(stdout) &&
            top_level(listing)->next_name < listing->waiting.length)
            error = enter_next(listing);
        else
            leave(listing);
    }
    writer_release(&listing->path);
    writer_release(&listing->levels);
    writer_release(&listing->waiting);
    return error;
}

static int show_path(struct browse *browse, const char *path, const struct volume_attr *attr)
{
    const struct arguments *arguments = browse->arguments;
    struct ls_run listing = {.browse = browse,
                             .is_long = arguments->flags[LONG] != NULL,
                             .is_recursive = arguments->flags[RECURSIVE] != NULL,
                             .terminator = arguments->flags[ZERO] != NULL ? '\0' : '\n'};
    if (!S_ISDIR(attr->mode)) {
        show_entry(&listing, path, attr);
        return listing.error;
    }
    if (!listing.is_recursive)
        return show_directory(&listing, attr->ino);
    return show_tree(&listing, arguments->operands[1] != NULL ? path : ".", attr->ino);
}

static int run(const struct arguments *arguments)
{
    return browse_run(arguments, arguments->flags[LONG] == NULL, show_path);
}

const struct verb ls_verb = {
    .name = "ls",
    .summary = "List a directory of an image, unsorted, without mounting it",
    .operands = {"IMAGE", "PATH"},
    .last_operand = OPERAND_OPTIONAL,
    .flags = {[LONG] = {"long", 'l', NULL, "also show mode, links, owner, group, size and time"},
              [HUMAN] = {"human-readable", 'h', NULL,
                         "with -l, show sizes as 1.5K or 12M; without, this text"},
              [RECURSIVE] = {"recursive", 'R', NULL, "also list every directory below"},
              [ZERO] = {"zero", '0', NULL, "end each entry with NUL instead of a newline"}},
    .h_needs = 'l',
    .abbreviation = {"h", "help"},
    .run = run,
    .usage_status = EXIT_USAGE,
};
