/*
 * A reference for the store. Keys come from a fixed, sorted universe, and a value follows from its
 * key and a version number, so a whole state is one small array that can be copied and compared.
 * Some values name a blob. Register 0 counts the batches.
 */
#ifndef TESTS_SUPPORT_STORE_MODEL_H
#define TESTS_SUPPORT_STORE_MODEL_H

#include "engine/maintain/compact.h"
#include "tests/support/random.h"

enum {
    MODEL_KEYS = 1500,
    MODEL_WRONG = -1000, /* the store gave a wrong answer, which has been printed */
};

struct store_model {
    uint64_t batches;
    uint32_t versions[MODEL_KEYS]; /* 0 is absent */
};

/* Mostly one stretch of keys, which grows or empties by turns, so that groups split and merge. */
int store_model_step(struct store_model *model, struct store *store, struct rng *rng);
/* Deletes some of the lowest keys. */
int store_model_drain(struct store_model *model, struct store *store);
/* Puts a new version of one key, or deletes it. On failure the model is unchanged. */
int store_model_change(struct store_model *model, struct store *store, uint32_t key, bool put);
/* Takes up space with one blob, under a key above the model's. */
int store_model_ballast(struct store *store, uint32_t bytes);
/* These return 0, the store's error or MODEL_WRONG. */
int store_model_check_key(const struct store_model *model, struct store *store, uint32_t key);
int store_model_check_range(const struct store_model *model, struct store *store, uint32_t first,
                            uint32_t end);
/* A bit for each kind of problem that store_verify() finds, or its error. */
int store_model_problems(struct store *store);
/* 0 if the store equals the model, and has no problem. */
int store_model_compare(const struct store_model *model, struct store *store);
size_t store_model_blobs(void *context, struct slice key, struct slice value,
                         struct store_blob out[STORE_RECORD_BLOBS_MAX]);

int store_model_compact(struct store *store);

/* Pages of 512 bytes in groups of about 6, so that every path runs often. */
struct store_format tiny_format(void);
struct store_options tiny_options(void);
/* Makes such a store stage most changes, and fold both for the budget and where it pays. */
struct store_policy tiny_staging(void);

#endif
