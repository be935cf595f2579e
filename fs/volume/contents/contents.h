/*
 * A file's contents. A small file keeps them inline, in its inode, perhaps "packed" by compression.
 * A larger one is "mapped": it is
 * divided into segments of SEGMENT_BYTES, and each segment has a map that lists its extents.
 */
#ifndef FS_VOLUME_CONTENTS_CONTENTS_H
#define FS_VOLUME_CONTENTS_CONTENTS_H

#include "fs/volume/state/change.h"

/* ---- segment.c: a file's maps, wherever they are kept ---- */

struct segment {
    uint64_t index;
    uint32_t loaded_bytes; /* map_bytes() before any edit */
    struct map map;
};

/* Returns 0 to go on. */
typedef int (*segment_visitor)(void *context, uint64_t index, const struct map *map);

/* The inode must be mapped. A hole gives an empty map. */
int segment_load(struct volume *volume, const struct inode *inode, uint64_t index,
                 struct segment *out);
/* Saves the segment and updates the inode's counts. The caller saves the inode. */
void segment_save(struct change *change, struct file *file, const struct segment *segment);
/* Visits the live KEY_SEGMENT records with from <= index < to. -EIO if the file has lost any. */
int segment_scan(struct volume *volume, const struct inode *inode, uint64_t from, uint64_t to,
                 segment_visitor visit, void *context);

/* ---- read.c ---- */

/* Bytes of a file that is not mapped, with zeros past its inline contents. */
int contents_read_inline(struct volume *volume, const struct inode *inode, uint64_t offset,
                         uint8_t *out, size_t length);
/* Bytes [from, to) of the segment, with zeros for holes. */
int map_read(struct volume *volume, uint64_t ino, const struct map *map, uint32_t from, uint32_t to,
             uint8_t *out);

/* ---- rewrite.c: edits of a map that write blobs ---- */

int map_write(struct change *change, struct segment *segment, uint32_t start, struct slice bytes);
/* Writes one blob, or nothing. */
int map_write_encoded(struct change *change, struct map *map, uint32_t start,
                      const struct encoded *encoded);
/* Encodes an extent of a file's first block anew, and sets `changed` if that is worth storing. */
int map_recode(struct change *change, uint64_t ino, struct map *map, uint32_t index, bool *changed);
/*
 * Merges `count` extents, and the holes between them, into one. With compression it makes one
 * extent for each block, if that gives fewer than `count`. A failure changes nothing.
 */
int map_merge(struct change *change, uint64_t ino, struct segment *segment, uint32_t first,
              uint32_t count);
/*
 * Call this after each edit. It merges extents if there are too many, and rewrites blobs that are
 * mostly unused. It can fail only if the edit added extents.
 */
int map_consolidate(struct change *change, uint64_t ino, struct segment *segment);

/* ---- pack.c: the caller saves the inode ---- */

bool pack_is_allowed(const struct volume *volume, const struct inode *inode);
/* Whether enough has been appended to a file in its inode that it should be packed again. */
bool pack_tail_is_due(const struct volume *volume, const struct inode *inode);
/* The first bytes of a file that is not mapped. The caller frees them, also on failure. */
int pack_load(struct volume *volume, const struct inode *inode, size_t length, uint8_t **out);
/* Replaces the bytes of a file that is not mapped. */
int pack_store(struct change *change, struct file *file, struct slice plain);
/* Cuts a packed file down to `plain`, its first bytes. That never takes more space. */
int pack_shorten(struct change *change, struct file *file, struct slice plain);
/* Whether pack_again() can take the file. */
bool pack_takes_whole(const struct volume *volume, const struct inode *inode);
/* Stores the file anew if that saves reads or space, or frees it of an old dictionary. */
int pack_again(struct change *change, struct file *file, bool *changed);

/* ---- write.c ---- */

/* The most contents that the inode can hold beside its xattrs. */
size_t contents_inline_max(const struct volume *volume, const struct inode *inode);
/* Call trim_finish() before these two. The caller sets the times and saves the inode. */
int contents_write(struct change *change, struct file *file, uint64_t offset, struct slice bytes);
int contents_resize(struct change *change, struct file *file, uint64_t size);

/* ---- coalesce.c ---- */

/* Whether a small file takes more reads or space than it needs. */
bool coalesce_is_due(const struct volume *volume, const struct inode *inode);
/*
 * The first queues a file for coalescing, and the second coalesces all that are queued. Both
 * commit and change the latches, so the change must have no uncommitted edits.
 */
void coalesce_later(struct change *change, uint64_t ino);
void coalesce_all(struct change *change);
/* Takes an inode off the queue. The queue's reference must not be its last. */
void coalesce_cancel(struct volume *volume, uint64_t ino);

/* ---- orphans.c: removal in steps ---- */

/* Removes whole segments, or if they are many, lists them for trim_finish(). */
int trim_start(struct change *change, struct file *file, struct trim range);
/* These three commit, so the change must have no uncommitted edits. */
int trim_finish(struct change *change, uint64_t ino);
/* It latches the inode. A failure is reported, and leaves the work to the next writable open. */
void orphan_remove(struct change *change, uint64_t ino);
void orphans_finish(struct change *change);

/* ---- change_end.c ---- */

/* Commits, does the work that follows from that, and releases the change. */
int change_end(struct change *change, int result) RELEASES(&change->volume->writer);
/* For these two, the change must have nothing left to commit. The second calls the first. */
void change_drop_references(struct change *change);
void change_release(struct change *change) RELEASES(&change->volume->writer);
/* ---- access_time.c ---- */

/* Records a read as the volume's atime option asks. The caller must have no store_pin(). */
void file_note_access(struct volume *volume, const struct inode *inode);

#endif
