/*
 * Compacts a volume, after storing its files again if asked. It tells the store's compaction which
 * records own blobs, and how to point them elsewhere.
 */
#include "fs/volume/contents/dictionary.h"
#include "fs/volume/numbering/counts.h"
#include "fs/volume/training/learner.h"
#include "fs/volume/training/retrain.h"

struct volume_compaction {
    struct volume *volume;
    bool (*go_on)(void *context);
    void *context;
};

static size_t list_blobs(void *context, struct slice key, struct slice value,
                         struct store_blob out[STORE_RECORD_BLOBS_MAX])
{
    return record_owned_blobs(&((struct volume_compaction *)context)->volume->layout, key, value,
                              out);
}

static void rename_in_map(const struct volume_layout *layout, struct slice bytes,
                          const struct store_blob *from, const struct store_blob *to,
                          struct writer *out)
{
    struct map map;
    out->failed = !map_decode(bytes, layout->extents_max, &map);
    for (uint32_t i = 0; !out->failed && i < map.count; i++)
        if (map.extents[i].blob.offset == from->offset)
            map.extents[i].blob = *to;
    if (!out->failed)
        map_encode(&map, out);
}

/* No time changes, and the record stays under its key, so the referenced inodes are not concerned.
 */
static void rename_blob(void *context, struct slice key, struct slice value,
                        const struct store_blob *from, const struct store_blob *to,
                        struct writer *out)
{
    const struct volume_layout *layout = &((struct volume_compaction *)context)->volume->layout;
    struct key_parts parts;
    struct inode inode;
    if (key_parse(key, &parts) && parts.kind == KEY_XATTR) {
        outside_xattr_encode(&(struct outside_xattr){.blob = *to}, out);
    } else if (parts.kind == KEY_SEGMENT) {
        rename_in_map(layout, value, from, to, out);
    } else if (inode_decode(layout, &parts, value, &inode)) {
        uint8_t memory[STORE_RECORD_MAX];
        struct writer extents = writer_fixed(memory, sizeof memory);
        rename_in_map(layout, inode.contents, from, to, &extents);
        inode.contents = writer_slice(&extents);
        out->failed = extents.failed;
        inode_encode(&inode, out);
    } else {
        out->failed = true;
    }
}

static void lock(void *context) LOCK_PRIMITIVE
{
    shared_mutex_write(&((struct volume_compaction *)context)->volume->writer);
}

static void unlock(void *context) LOCK_PRIMITIVE
{
    shared_mutex_unlock(&((struct volume_compaction *)context)->volume->writer);
}

static bool ask(void *context)
{
    const struct volume_compaction *self = context;
    return self->go_on == NULL || self->go_on(self->context);
}

static int move_all(struct volume_compaction *self)
{
    struct volume *volume = self->volume;
    /* A dictionary that cannot be dropped or moved is no reason to leave the rest where it is. */
    int error = dictionary_retire(volume, ask, self);
    if (error == 0)
        error = dictionary_settle(volume);
    if (error < 0 && error != -EIO && error != -ENOSPC)
        return error;
    error = store_compact(
        volume->store, &(struct store_compactor){list_blobs, rename_blob, lock, unlock, ask, self});
    if (error == 0)
        error = dictionary_settle(volume);
    return error < 0 || volume->loaded ? error : census_store(volume, self->go_on, self->context);
}

int volume_compact(struct volume *volume, bool (*go_on)(void *context), void *context)
{
    int error = volume->read_only ? -EROFS : learner_suspend(volume);
    if (error < 0)
        return error;
    error = move_all(&(struct volume_compaction){volume, go_on, context});
    learner_resume(volume);
    return error;
}

int volume_recompress(struct volume *volume, uint32_t level, bool (*go_on)(void *context),
                      void *context)
{
    struct volume_compaction self = {volume, go_on, context};
    const struct retraining job = {volume, ask, &self};
    int error = volume->read_only ? -EROFS : learner_suspend(volume);
    if (error < 0)
        return error;
    error = level != 0 ? volume_set_compression(volume, level) : dictionary_upgrade(volume);
    if (error == 0)
        error = first_error(retrain_dictionary(&job), 0);
    if (error == 0)
        error = retrain_recompress(&job, level != 0);
    if (error == 0 || error == -EIO)
        error = first_error(error, move_all(&self));
    learner_resume(volume);
    return error;
}
