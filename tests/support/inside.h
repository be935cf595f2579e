/* Reaches into the engine for the volume's tests, which cannot include its private headers. */
#ifndef TESTS_SUPPORT_INSIDE_H
#define TESTS_SUPPORT_INSIDE_H

#include "engine/store/store.h"

void inside_visit_page(const uint8_t *page, store_visitor visit, void *context);
/* Leaves the page sound, but no lookup matches the fingerprint of its last record. */
void inside_misplace_record(struct store *store, uint8_t *image, uint64_t address);
/* Checkpoints as a busy store does, which leaves the patches listed. */
int inside_checkpoint_once(struct store *store);
/* The next checkpoint counts one record too many. */
void inside_miscount(struct store *store);

#endif
