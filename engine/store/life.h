/* The steps that opening and creating a store share. */
#ifndef ENGINE_STORE_LIFE_H
#define ENGINE_STORE_LIFE_H

#include "engine/store/state.h"

/* A store with its locks and options, and nothing from the image. store_abandon() frees it. */
int store_allocate(struct device *device, const struct store_options *options, struct store **out);
/* Sets up all that follows from `store->super`, whose geometry is in `store->image` already. */
int store_equip(struct store *store);
/* Reads an existing image's state into the store. Writes nothing. */
int store_read_image(struct store *store);
/* Starts the log and the threads. */
int store_start(struct store *store);
/* Hands the store over, or on an error frees it. */
int store_deliver(struct store *store, int error, struct store **out);

#endif
