#include "fs/volume/lifecycle/sizes.h"

#include "fs/volume/state/file.h"

enum {
    RECORDS_IN_A_STEP = 4096,
};

struct tally {
    struct volume *volume;
    bool (*go_on)(void *context);
    void *context;
    uint64_t records;
    struct volume_sizes sizes;
    uint64_t owner;   /* of the last segment */
    struct trim dead; /* those of its segments that only wait to be freed */
};

static int add_extents(struct tally *self, uint64_t ino, struct slice extents)
{
    struct map map;
    if (!map_decode(extents, self->volume->layout.extents_max, &map))
        return volume_damage(self->volume, ino, "extents");
    self->sizes.content_bytes += map_bytes(&map);
    for (uint32_t i = 0; i < map.count; i++)
        if (map_is_first_use(&map, i))
            self->sizes.stored_bytes += map.extents[i].blob.length;
    return 0;
}

static int add_inode(struct tally *self, const struct key_parts *key, struct slice value)
{
    struct inode inode;
    if (!inode_decode(&self->volume->layout, key, value, &inode))
        return volume_damage(self->volume, key->number, key->kind == KEY_NAME ? "entry" : "inode");
    if (inode.is_link || !S_ISREG(inode.attr.mode))
        return 0;
    self->sizes.files++;
    if (inode.mapped)
        return add_extents(self, inode.attr.ino, inode.contents);
    self->sizes.one_read_files += key->kind == KEY_NAME;
    self->sizes.content_bytes += inode_inline_length(&inode);
    self->sizes.stored_bytes += inode.contents.length;
    return 0;
}

static int find_dead_segments(struct volume *volume, uint64_t ino, struct trim *out)
{
    if (store_register(volume->store, REGISTER_ORPHANS) == 0)
        return trim_load(volume, ino, out);
    const struct key key = key_of(KEY_ORPHAN, ino);
    uint8_t record[STORE_RECORD_MAX];
    size_t length;
    const int error = store_get(volume->store, key_slice(&key), record, sizeof record, &length);
    *out = (struct trim){.to = SEGMENT_INDEX_END};
    return error == -ENOENT ? trim_load(volume, ino, out) : error;
}

static int add_segment(struct tally *self, const struct key_parts *key, struct slice value)
{
    if (key->number != self->owner) {
        self->owner = key->number;
        const int error = find_dead_segments(self->volume, self->owner, &self->dead);
        if (error < 0)
            return error;
    }
    return trim_covers(&self->dead, key->index) ? 0 : add_extents(self, self->owner, value);
}

static int add_record(void *context, struct slice key, struct slice value)
{
    struct tally *self = context;
    if (self->records++ % RECORDS_IN_A_STEP == 0 && self->go_on != NULL &&
        !self->go_on(self->context))
        return -EINTR;
    struct key_parts parts;
    if (!key_parse(key, &parts))
        return volume_damage(self->volume, key_directory(key), "key");
    return parts.kind == KEY_SEGMENT ? add_segment(self, &parts, value)
                                     : add_inode(self, &parts, value);
}

int volume_sizes(struct volume *volume, bool (*go_on)(void *context), void *context,
                 struct volume_sizes *out)
{
    struct tally self = {.volume = volume, .go_on = go_on, .context = context};
    const struct key from = key_of(KEY_INODE, 0);
    const struct key to = key_of(KEY_XATTR, 0);
    const int error =
        store_scan(volume->store, key_slice(&from), key_slice(&to), add_record, &self);
    *out = self.sizes;
    return error;
}
