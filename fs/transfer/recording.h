/*
 * Writes down what a source sends and tells, so that another thread can play it to the real sink
 * and listener later. A recording comes in chunks, and means something only to this process.
 */
#ifndef FS_TRANSFER_RECORDING_H
#define FS_TRANSFER_RECORDING_H

#include "fs/transfer/common.h"

/* Starts zeroed but for its first two members. */
struct recorder {
    /* Takes a chunk of about 256 KiB. It may swap the writer for another of the heap's. */
    int (*deliver)(void *context, struct writer *chunk);
    void *context;
    struct writer chunk;
    uint64_t entries; /* progress that is in no chunk yet */
    uint64_t bytes;
    int error;
};

struct recording_sink {
    struct sink sink;
    struct recorder *recorder;
};

/* It has no fork() or finish(), and drops the lists that an entry may give in advance. */
struct recording_sink recorder_sink(struct recorder *recorder);
/* For the same thread as the sink. */
struct transfer_listener recorder_listener(struct recorder *recorder);
/* Delivers the last chunk, and frees the recorder's memory. */
int recorder_end(struct recorder *recorder);

/* Plays a chunk. `entry` keeps an entry that goes on in the next one. Gives the sink's error. */
int recording_play(struct slice chunk, struct writer *entry,
                   const struct transfer_listener *listener, struct sink *sink);

#endif
