/*
 * Guesses which contents will be read next, and has the host fetch them into its own cache, and
 * drop those that a stream has passed. Those are only hints: the read that follows finds its blobs
 * and checks them as any other does. So nothing here can go stale, and nothing needs a pin.
 *
 * A NULL `ahead` guesses nothing.
 */
#ifndef FS_VOLUME_CONTENTS_AHEAD_H
#define FS_VOLUME_CONTENTS_AHEAD_H

#include "fs/volume/state/file.h"

struct read_ahead;

int ahead_create(struct volume *volume, struct read_ahead **out);
void ahead_destroy(struct read_ahead *ahead);

void ahead_note_listing(struct read_ahead *ahead, uint64_t directory);
void ahead_note_lookup(struct read_ahead *ahead, const struct file *file);
/* Call it before the read, which must lie within the file. */
void ahead_note_read(struct read_ahead *ahead, const struct file *file, uint64_t offset,
                     uint64_t length);
/* Before the write, while `file` is as it was. */
void ahead_note_write(struct read_ahead *ahead, const struct file *file, uint64_t offset,
                      uint64_t length);

#endif
