/* What compaction needs of the write path. For `where`, see space_allocate_at(). */
#ifndef ENGINE_STORE_WRITE_H
#define ENGINE_STORE_WRITE_H

#include "engine/store/store.h"

/* Until the batch is reset. A blob that finds no such place starts no checkpoint. */
void batch_set_place(struct store_batch *batch, uint64_t where);
/* Goes on with the log elsewhere, so that the next checkpoint frees where it is now. */
int store_move_log(struct store *store, uint64_t where);

#endif
