/* Lists a directory in the order of its hashes. A position is the least hash still to come. */
#include <stdlib.h>

#include "fs/volume/contents/ahead.h"
#include "fs/volume/names/names.h"

enum {
    LISTING_FULL = 1 /* ends the scan, and is no error */
};

struct waiting_entry {
    struct key key;
    uint32_t name_length;
    bool is_link;
    struct volume_attr attr;
};

struct volume_listing {
    struct volume *volume;
    uint64_t directory;
    uint64_t epoch;
    bool add_references;
    volume_lister take;
    void *context;
    /* Entries wait until the next hash shows how many of them are tied. */
    uint64_t hash;
    struct waiting_entry *waiting;
    size_t count;
    size_t capacity;
    uint32_t name_bytes;
};

static bool offer(struct volume_listing *listing, const struct waiting_entry *waiting, size_t tied)
{
    const struct slice key = key_slice(&waiting->key);
    listing->name_bytes -= waiting->name_length;
    struct volume_entry entry = {
        .name = slice_of(key.data + key.length - waiting->name_length, waiting->name_length),
        .next = listing->hash + (tied == 0),
        .tied_entries = (uint32_t)tied,
        .tied_name_bytes = listing->name_bytes,
        .attr = waiting->attr,
    };
    entry.referenced =
        listing->add_references && !waiting->is_link &&
        referenced_add(&listing->volume->referenced, &entry.attr, key, listing->epoch) == 0;
    const bool taken = listing->take(listing->context, &entry);
    if (entry.referenced && !taken)
        volume_forget(listing->volume, entry.attr.ino, 1);
    return taken;
}

static int offer_waiting(struct volume_listing *listing)
{
    for (size_t i = 0; i < listing->count; i++)
        if (!offer(listing, &listing->waiting[i], listing->count - 1 - i))
            return LISTING_FULL;
    listing->count = 0;
    return 0;
}

static int visit_entry(void *context, struct slice key, struct slice value)
{
    struct volume_listing *listing = context;
    struct key_parts parts;
    struct inode inode;
    if (!key_parse(key, &parts) || !inode_decode(&listing->volume->layout, &parts, value, &inode)) {
        (void)volume_damage(listing->volume, listing->directory, "entry in this directory");
        return owned_note_missed_names(listing->volume, listing->directory);
    }
    int result = parts.hash != listing->hash ? offer_waiting(listing) : 0;
    if (result == 0)
        result = array_reserve(&listing->waiting, &listing->capacity, listing->count + 1,
                               sizeof *listing->waiting);
    if (result != 0)
        return result;
    struct waiting_entry *waiting = &listing->waiting[listing->count++];
    waiting->key.length = (uint16_t)slice_copy(waiting->key.bytes, key).length;
    waiting->name_length = (uint32_t)parts.name.length;
    waiting->is_link = inode.is_link;
    waiting->attr = inode_attr(&inode);
    listing->hash = parts.hash;
    listing->name_bytes += waiting->name_length;
    return 0;
}

static int list_names(struct volume_listing *listing, uint64_t position)
{
    const struct key from = key_of_name(listing->directory, position, slice_empty());
    const struct key to = key_of(KEY_NAME, listing->directory + 1);
    listing->epoch = referenced_epoch(&listing->volume->referenced);
    bool incomplete = false;
    int result = owned_scan(listing->volume, listing->directory, KEY_NAME, &from, &to, visit_entry,
                            listing, &incomplete);
    /* What waits is sound, whatever came after it. */
    if (result != LISTING_FULL && offer_waiting(listing) == LISTING_FULL)
        result = LISTING_FULL;
    free(listing->waiting);
    if (incomplete && owned_note_missed_names(listing->volume, listing->directory) < 0)
        return -ENOMEM;
    if (result == 0)
        return owned_end_listing(listing->volume, listing->directory);
    return result == LISTING_FULL ? 0 : result;
}

int volume_list(struct volume *volume, uint64_t directory, uint64_t position, bool add_references,
                volume_lister take, void *context)
{
    uint64_t dots[NAME_HASH_MIN] = {directory};
    const int result = referenced_directory(&volume->referenced, directory, &dots[1]);
    if (result < 0)
        return result;
    ahead_note_listing(volume->ahead, directory);
    struct file file;
    if (position == 0 && volume->atime != VOLUME_NOATIME &&
        file_load(volume, directory, &file) == 0)
        file_note_access(volume, &file.inode);
    for (; position < NAME_HASH_MIN; position++) {
        const struct volume_entry entry = {.name = slice_of("..", position + 1),
                                           .next = position + 1,
                                           .attr = {.ino = dots[position], .mode = S_IFDIR}};
        if (!take(context, &entry))
            return 0;
    }
    struct volume_listing listing = {.volume = volume,
                                     .directory = directory,
                                     .add_references = add_references,
                                     .take = take,
                                     .context = context};
    return list_names(&listing, position);
}

uint64_t volume_count_entries(struct volume *volume, uint64_t directory)
{
    struct file file;
    return file_load(volume, directory, &file) == 0 ? file.inode.entries : 0;
}
