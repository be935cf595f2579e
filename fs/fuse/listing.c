/*
 * readdir and readdirplus. A position says everything, so no listing is kept between requests.
 *
 * An entry that comes with its inode saves a LOOKUP, but costs time and memory if only its name is
 * wanted. So the first reply of a listing has inodes, and later ones have them in two cases: while
 * names that came without are being looked up, and for an archiver.
 */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/fuse/adapter.h"

enum {
    ENTRY_PADDING_MAX = 7,
    HOLDS_PER_LOOKUP = 64,
    HOLDS_EARNED_MAX = 1 << 16,
    /* An inode takes a quarter of a page in the kernel, so a listing fills a sixteenth of RAM. */
    PAGES_PER_HOLD = 4,
};

struct readdir_reply {
    fuse_req_t request;
    bool plus;
    bool with_inodes;
    bool for_archiver;
    char *buffer;
    size_t capacity;
    size_t used;
    size_t entry_overhead; /* the size of an entry without its name */
    uint64_t *held;        /* the inodes whose holds the reply hands to the kernel */
    size_t held_count;
    bool inside_tie; /* the last entry taken is no place to stop */
    bool full;
};

/* Returns the entry's size, and writes it only if `space_left` allows. */
static size_t encode(const struct readdir_reply *listing, char *out, size_t space_left,
                     const char *name, const struct fuse_entry_param *entry, uint64_t next)
{
    if (listing->plus)
        return fuse_add_direntry_plus(listing->request, out, space_left, name, entry, (off_t)next);
    return fuse_add_direntry(listing->request, out, space_left, name, &entry->attr, (off_t)next);
}

static bool take_entry(void *context, const struct volume_entry *entry)
{
    struct readdir_reply *listing = context;
    char name[VOLUME_NAME_MAX + 1];
    slice_copy(name, entry->name);
    name[entry->name.length] = '\0';

    /* Node 0 gives the kernel the name alone. */
    struct fuse_entry_param described = {
        .attr = {.st_ino = entry->attr.ino, .st_mode = entry->attr.mode}};
    if (entry->referenced)
        described = adapter_entry(server_of(listing->request), &entry->attr, listing->for_archiver);

    const size_t space_left = listing->capacity - listing->used;
    const size_t size =
        encode(listing, listing->buffer + listing->used, space_left, name, &described, entry->next);
    const size_t tied = entry->tied_entries * (listing->entry_overhead + ENTRY_PADDING_MAX) +
                        entry->tied_name_bytes;
    listing->full = size + tied > space_left;
    if (listing->full)
        return false;
    listing->used += size;
    listing->inside_tie = entry->tied_entries > 0;
    if (entry->referenced)
        listing->held[listing->held_count++] = entry->attr.ino;
    return true;
}

static int fill(struct readdir_reply *listing, uint64_t directory, uint64_t position)
{
    listing->entry_overhead = encode(listing, NULL, 0, "", &(struct fuse_entry_param){0}, 0);
    listing->buffer = malloc(listing->capacity);
    listing->held = calloc(listing->capacity / listing->entry_overhead + 1, sizeof(uint64_t));
    if (listing->buffer == NULL || listing->held == NULL)
        return -ENOMEM;
    const int error = volume_list(volume_of(listing->request), directory, position,
                                  listing->with_inodes, take_entry, listing);
    /* The entries that can be read are delivered, and the next request meets the error again. */
    if (listing->used > 0 && !listing->inside_tie)
        return 0;
    /* An empty reply would pass for the end of the directory. */
    return error == 0 && listing->full ? -EOVERFLOW : error;
}

void adapter_note_found(struct server *server, uint64_t directory)
{
    if (server->holds_earned < HOLDS_EARNED_MAX &&
        volume_is_marked(server->volume, directory, ADAPTER_LISTED_BARE))
        server->holds_earned += HOLDS_PER_LOOKUP;
}

/*
 * GNU tar reads a whole directory before it looks at the first name, so lookups would tell too
 * late. But it opens a directory as it opens any file, which a program that only lists does not.
 */
static bool is_archiver(const struct fuse_file_info *file)
{
    const uint64_t open_flags = file->fh; /* see loop.c */
    return (open_flags & (O_NOFOLLOW | O_DIRECTORY)) == O_NOFOLLOW;
}

/* Whether the kernel can keep all of the directory's inodes until they are used. */
static bool fits_in_memory(struct volume *volume, uint64_t directory)
{
    return volume_count_entries(volume, directory) <=
           (uint64_t)sysconf(_SC_PHYS_PAGES) / PAGES_PER_HOLD;
}

static void list(fuse_req_t request, fuse_ino_t directory, size_t size, off_t position,
                 const struct fuse_file_info *file, bool plus)
{
    struct server *server = server_of(request);
    struct volume *volume = server->volume;
    struct readdir_reply listing = {.request = request, .plus = plus, .capacity = size};
    listing.for_archiver = is_archiver(file);
    if (listing.for_archiver)
        server->handover.archiver = fuse_req_ctx(request)->pid;
    const bool unearned =
        position == 0 || (listing.for_archiver && fits_in_memory(volume, directory));
    listing.with_inodes = plus && (unearned || server->holds_earned > 0);
    int error = fill(&listing, directory, (uint64_t)position);
    if (!unearned)
        server->holds_earned -= (int64_t)listing.held_count;
    if (!listing.with_inodes && listing.used > 0)
        volume_mark(volume, directory, ADAPTER_LISTED_BARE);
    if (error < 0)
        reply_status(request, error);
    else
        error = fuse_reply_buf(request, listing.buffer, listing.used);
    for (size_t i = 0; error != 0 && i < listing.held_count; i++)
        volume_forget(volume, listing.held[i], 1);
    free(listing.held);
    free(listing.buffer);
}

static void on_readdir(fuse_req_t request, fuse_ino_t directory, size_t size, off_t position,
                       struct fuse_file_info *file)
{
    list(request, directory, size, position, file, false);
}

static void on_readdirplus(fuse_req_t request, fuse_ino_t directory, size_t size, off_t position,
                           struct fuse_file_info *file)
{
    list(request, directory, size, position, file, true);
}

/* ENOSYS tells a kernel that can open directories by itself to do so from now on. */
static void on_opendir(fuse_req_t request, fuse_ino_t directory, struct fuse_file_info *file)
{
    (void)directory;
    if (server_of(request)->kernel_capabilities & FUSE_CAP_NO_OPENDIR_SUPPORT)
        reply_status(request, -ENOSYS);
    else
        fuse_reply_open(request, file);
}

void adapter_add_listing(struct fuse_lowlevel_ops *ops)
{
    ops->opendir = on_opendir;
    ops->readdir = on_readdir;
    ops->readdirplus = on_readdirplus;
}
