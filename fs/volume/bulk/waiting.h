/* Records whose contents have waited for the dictionary. They are finished in batches, on all
 * cores. */
#ifndef FS_VOLUME_BULK_WAITING_H
#define FS_VOLUME_BULK_WAITING_H

#include "fs/volume/bulk/bulk.h"

struct waiting;

int waiting_create(struct bulk *bulk, struct waiting **out);
void waiting_destroy(struct waiting *waiting);
/* For one thread. A draft is put into the load under its key by waiting_flush(), if not before. */
int waiting_add(struct waiting *waiting, struct slice key, struct slice draft);
int waiting_flush(struct waiting *waiting);

#endif
