/* Trains a dictionary on the files that a volume holds, and stores them again. Writers go on. */
#ifndef FS_VOLUME_TRAINING_RETRAIN_H
#define FS_VOLUME_TRAINING_RETRAIN_H

#include "fs/volume/state/volume_parts.h"

struct retraining {
    struct volume *volume;
    bool (*go_on)(void *context); /* false ends the work, with -EINTR */
    void *context;
};

/* Returns 1 if it has installed a dictionary, and 0 if none would pay. It passes over damage. */
int retrain_dictionary(const struct retraining *job);
/*
 * Stores each small file as a new one would be stored.
 * With `large_too`, it also compresses the plain extents of larger files. What is damaged stays as
 * it is, and gives -EIO once the rest is done.
 */
int retrain_recompress(const struct retraining *job, bool large_too);

#endif
