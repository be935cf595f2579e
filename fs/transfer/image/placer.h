/*
 * Puts built entries into a live volume in the order in which they come, as tar extracts them. It
 * serves all entries of an import, and those of a load that depend on earlier ones.
 */
#ifndef FS_TRANSFER_IMAGE_PLACER_H
#define FS_TRANSFER_IMAGE_PLACER_H

#include "fs/transfer/transfer.h"
#include "fs/volume/bulk/merger.h"

struct placer;

/* Of `options` it takes the memory and the directory, as a merger does. */
int placer_create(struct volume *volume, const struct store_load_options *options,
                  const struct transfer_listener *listener, struct placer **out);
void placer_destroy(struct placer *placer);
/* For the directories that it makes because no entry has. */
void placer_set_owner(struct placer *placer, struct transfer_owner owner);
/* Drafts must come from its builders, or have been claimed by it. */
struct merger *placer_merger(struct placer *placer);
/*
 * Makes this directory, if need be, the one at which paths start. Nothing outside it is touched.
 * Call it at most once, before any entry. It fails as volume_cursor_go() does.
 */
int placer_enter(struct placer *placer, struct slice path);

/*
 * Finds the entry's place, by its paths, type and size, which must last until placer_end(). Both
 * give ENTRY_MISSING if the entry is refused, and have then told the listener. placer_end() may
 * follow only a placer_begin() that gave 0. The draft is empty for a hard link without data.
 */
int placer_begin(struct placer *placer, const struct transfer_entry *entry);
int placer_end(struct placer *placer, struct slice draft, bool whole);
/* Tells the listener of an entry that cannot be added, for the reason that `error` gives. */
void placer_refuse(const struct placer *placer, const struct transfer_entry *entry, int error);

#endif
