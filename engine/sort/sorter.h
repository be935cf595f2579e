/* An external sort of key-value records, in bounded memory. */
#ifndef ENGINE_SORT_SORTER_H
#define ENGINE_SORT_SORTER_H

#include "engine/base/report.h"
#include "engine/base/slice.h"

struct sorter;

/* That directory, or for NULL $TMPDIR, or /var/tmp. */
const char *sorter_directory(const char *directory);
/*
 * What does not fit `memory` goes to a nameless file in sorter_directory(). The directory's name
 * and the reporter are borrowed. Trouble with that file is reported, and is -EIO.
 */
int sorter_create(uint64_t memory, const char *directory, const struct reporter *reporter,
                  struct sorter **out);
/*
 * For a daemon, which must not fill a disk or write to its own mount. It sorts in memory alone
 * unless `use_file` is set and the usual directory is fit; see run_file_room(). A record that has
 * no room is refused with -ENOSPC, and those before it can still be read. It reports nothing.
 */
int sorter_create_modest(uint64_t memory, bool use_file, struct sorter **out);
void sorter_destroy(struct sorter *sorter);
/* From any thread. */
int sorter_add(struct sorter *sorter, struct slice key, struct slice value);
/*
 * After the last addition, from one thread at a time. Returns 1 and the next record, which lasts
 * until the next call, or 0 at the end. Equal keys come in the order in which they were added.
 */
int sorter_next(struct sorter *sorter, struct slice *key, struct slice *value);

#endif
