/* The sinks that fill a volume, in bounded memory. */
#ifndef FS_TRANSFER_IMAGE_BULK_SINK_H
#define FS_TRANSFER_IMAGE_BULK_SINK_H

#include "engine/maintain/load.h"
#include "fs/transfer/transfer.h"
#include "fs/volume/bulk/bulk.h"

enum {
    BULK_SINK_DEFAULT_MEMORY = 192 << 20,
    BULK_SINK_MEMORY_MIN = 1 << 20,
};

/*
 * Fills an empty volume at once, from any number of threads. All of its sorts share
 * `options.memory_bytes`. Unless finish() succeeds, the volume can only be abandoned.
 */
int bulk_sink_create(struct volume *volume, const struct store_load_options *options,
                     const struct reporter *reporter, const struct transfer_listener *listener,
                     struct sink **out);
/* As bulk_guess(), after the last entry and before finish(). */
int bulk_sink_guess(struct sink *sink, struct bulk_guess *out);

/*
 * Gives the same tree, but adds it to what the volume holds. Call finish() after a failure too: it
 * adds the entries that were complete. Destroy the sink before the volume.
 */
int bulk_sink_create_merging(struct volume *volume, const struct store_load_options *options,
                             const struct transfer_listener *listener, struct sink **out);
/* As placer_enter(), for such a sink. */
int bulk_sink_enter(struct sink *sink, struct slice path);

/*
 * For either kind, before any entry. In a load, the directories that no entry describes are like
 * the empty volume's root, so give that the same owner.
 */
void bulk_sink_set_owner(struct sink *sink, struct transfer_owner owner);

#endif
