/* A sink that fills an empty volume at once, in bounded memory, from any number of threads. */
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
 * Builds the same tree as the sink of import_sink_create() would. All of its sorts share
 * `options.memory_bytes`. Unless finish() succeeds, the volume can only be abandoned.
 */
int bulk_sink_create(struct volume *volume, const struct store_load_options *options,
                     const struct reporter *reporter, const struct transfer_listener *listener,
                     struct sink **out);
/* As bulk_guess(), after the last entry and before finish(). */
int bulk_sink_guess(struct sink *sink, struct bulk_guess *out);

#endif
