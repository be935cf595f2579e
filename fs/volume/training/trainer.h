/* Makes a dictionary from a sample with zstd's trainer, and judges what it would save. */
#ifndef FS_VOLUME_TRAINING_TRAINER_H
#define FS_VOLUME_TRAINING_TRAINER_H

#include "fs/volume/training/sample.h"

enum {
    TRAINER_SAMPLE_BYTES = 4 << 20,  /* more takes longer, and gains next to nothing */
    TRAINER_GUESS_BYTES = 384 << 10, /* enough for trainer_guess() */
    TRAINER_DICTIONARY_BYTES = 112 << 10,
};

/*
 * Fills `out` with a dictionary, or leaves it empty if none would pay for itself. To pay, it must
 * store all that was offered in less than `rival` does, by more than its own two copies take.
 * `rival` may be empty. Contents of up to `room` bytes need no blob.
 */
int trainer_train(const struct drawn *drawn, struct slice rival, size_t room, struct writer *out);

/* The most bytes that a dictionary gets when so many were offered. */
size_t trainer_capacity(uint64_t offered_bytes);

/* About what all that was offered would shrink to. It takes milliseconds, and errs high. */
int trainer_guess(const struct drawn *drawn, uint64_t *bytes);

#endif
