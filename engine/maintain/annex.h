/* Reads and writes a store's annex; see engine/disk/annex.h. */
#ifndef ENGINE_MAINTAIN_ANNEX_H
#define ENGINE_MAINTAIN_ANNEX_H

#include "engine/store/many.h"

/* Its length as the store was opened, or 0 unless it describes all that the store then held. */
uint64_t store_annex_length(struct store *store);
/* For a read-only store. The bytes must lie in the annex. It costs a read for each MiB. */
int store_annex_read(struct store *store, uint64_t position, size_t length, void *out);
/* The same as an entry for store_read_blobs(), which stops short at the next multiple of 1 MiB. */
struct store_blob_read store_annex_plan_read(struct store *store, uint64_t position, size_t length,
                                             void *out);

/* Marks the state that an annex will describe; take it before reading any page. */
uint64_t store_annex_mark(struct store *store);

/* Fills `out` with the next bytes. It must not call the store. */
typedef int (*annex_source)(void *context, uint8_t *out, size_t length);

/*
 * Replaces the annex, durably, with at least one byte. Gives -ESTALE if the store has changed since
 * the mark or has changes outside its pages, and -ENOSPC rather than use the reserve.
 */
int store_annex_write(struct store *store, uint64_t mark, uint64_t length, annex_source source,
                      void *context);
/* Frees its space with the next commit. */
int store_annex_drop(struct store *store);

#endif
