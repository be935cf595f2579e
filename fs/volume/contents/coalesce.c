/*
 * A small file that was written in pieces should cost one blob read, or none. Joining its extents
 * at each write would copy it over and over, so it waits in a short queue until later files push
 * it out or the volume closes. This changes nothing that a caller can read, so a failure or a crash
 * costs only reads. What is appended to a packed file waits there too, to be compressed.
 */
#include "fs/volume/contents/contents.h"

static bool fits_inline(const struct volume *volume, const struct inode *inode)
{
    return inode->attr.size <= contents_inline_max(volume, inode);
}

/* How many extents from `first` on have no hole between them. */
static uint32_t run_length(const struct map *map, uint32_t first)
{
    uint32_t next = first + 1;
    while (next < map->count &&
           map->extents[next].start == file_extent_end(&map->extents[next - 1]))
        next++;
    return next - first;
}

bool coalesce_is_due(const struct volume *volume, const struct inode *inode)
{
    struct map map;
    if (!inode->mapped)
        return pack_tail_is_due(volume, inode);
    if (inode->attr.size > COALESCE_SIZE_MAX || inode->attr.links == 0 ||
        !map_decode(inode->contents, volume->layout.extents_max, &map))
        return false;
    for (uint32_t i = 0; i < map.count; i++)
        if (fits_inline(volume, inode) || run_length(&map, i) > 1)
            return true;
    return false;
}

static int join_runs(struct change *change, struct file *file)
{
    struct segment segment;
    int result = segment_load(change->volume, &file->inode, 0, &segment);
    for (uint32_t i = 0; result == 0 && i < segment.map.count; i++) {
        const uint32_t count = run_length(&segment.map, i);
        if (count > 1)
            result = map_merge(change, file->inode.attr.ino, &segment, i, count);
    }
    if (result == 0)
        segment_save(change, file, &segment);
    return result;
}

static void coalesce(struct change *change, uint64_t ino)
{
    struct volume *volume = change->volume;
    struct file file;
    if (file_load(volume, ino, &file) < 0 || !coalesce_is_due(volume, &file.inode))
        return;
    bool changed = true;
    const int result = pack_takes_whole(volume, &file.inode) ? pack_again(change, &file, &changed)
                                                             : join_runs(change, &file);
    if (result == 0 && changed)
        change_save(change, &file);
    change_commit(change, result);
}

/*
 * For a file that has left the queue with its reference. One that another change has latched is not
 * waited for: its next write queues it again.
 */
static void finish(struct change *change, uint64_t ino)
{
    if (ino == 0)
        return;
    if (change_try_latch(change, ino))
        coalesce(change, ino);
    if (referenced_drop(&change->volume->referenced, ino, 1))
        orphan_remove(change, ino);
}

static uint64_t *slot_of(struct coalesce_queue *queue, uint64_t ino) REQUIRES(&queue->lock)
{
    for (uint32_t i = 0; i < COALESCE_QUEUE; i++)
        if (queue->inos[i] == ino)
            return &queue->inos[i];
    return NULL;
}

void coalesce_later(struct change *change, uint64_t ino)
{
    ASSERT(ino != 0);
    struct coalesce_queue *queue = &change->volume->coalescing;
    uint64_t pushed_out = 0;
    mutex_lock(&queue->lock);
    if (slot_of(queue, ino) == NULL) {
        uint64_t *slot = &queue->inos[queue->next++ % COALESCE_QUEUE];
        pushed_out = *slot;
        referenced_retain(&change->volume->referenced, ino);
        *slot = ino;
    }
    mutex_unlock(&queue->lock);
    finish(change, pushed_out);
}

void coalesce_all(struct change *change)
{
    struct coalesce_queue *queue = &change->volume->coalescing;
    for (uint32_t i = 0; i < COALESCE_QUEUE; i++) {
        mutex_lock(&queue->lock);
        const uint64_t ino = queue->inos[i];
        queue->inos[i] = 0;
        mutex_unlock(&queue->lock);
        finish(change, ino);
    }
}

void coalesce_cancel(struct volume *volume, uint64_t ino)
{
    struct coalesce_queue *queue = &volume->coalescing;
    mutex_lock(&queue->lock);
    uint64_t *slot = slot_of(queue, ino);
    if (slot != NULL) {
        referenced_drop(&volume->referenced, ino, 1);
        *slot = 0;
    }
    mutex_unlock(&queue->lock);
}
