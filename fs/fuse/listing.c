/* readdir and readdirplus. A position says everything, so nothing is kept between requests. */
#include <errno.h>
#include <stdlib.h>

#include "fs/fuse/adapter.h"

enum {
    ENTRY_PADDING_MAX = 7
};

struct readdir_reply {
    fuse_req_t request;
    bool plus;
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
        described = adapter_entry(server_of(listing->request), &entry->attr);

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
    const int error = volume_list(volume_of(listing->request), directory, position, listing->plus,
                                  take_entry, listing);
    /* The entries that can be read are delivered, and the next request meets the error again. */
    if (listing->used > 0 && !listing->inside_tie)
        return 0;
    /* An empty reply would pass for the end of the directory. */
    return error == 0 && listing->full ? -EOVERFLOW : error;
}

static void list(fuse_req_t request, fuse_ino_t directory, size_t size, off_t position, bool plus)
{
    struct volume *volume = volume_of(request);
    struct readdir_reply listing = {.request = request, .plus = plus, .capacity = size};
    int error = fill(&listing, directory, (uint64_t)position);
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
    (void)file;
    list(request, directory, size, position, false);
}

static void on_readdirplus(fuse_req_t request, fuse_ino_t directory, size_t size, off_t position,
                           struct fuse_file_info *file)
{
    (void)file;
    list(request, directory, size, position, true);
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
