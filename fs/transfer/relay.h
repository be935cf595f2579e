/*
 * Reads many sources on all cores, and sends them to one sink strictly in their order. The sink and
 * the listener see the same calls on any number of cores, and all on the caller's thread.
 *
 * A source that is read before its turn is recorded, and only a few more than there are cores are
 * in hand at once. Each takes up to 3 MiB of memory.
 */
#ifndef FS_TRANSFER_RELAY_H
#define FS_TRANSFER_RELAY_H

#include "fs/transfer/transfer.h"

enum relay_pace {
    RELAY_IN_TURN, /* on the caller's thread: it has threads of its own, or may never end */
    RELAY_AHEAD,   /* until its memory is full */
    /* Costly to read, so it goes on into a nameless file, while the disk has room to spare. */
    RELAY_FAR_AHEAD,
};

/* Both functions are called from several threads at once. */
struct relay_sources {
    size_t count;
    enum relay_pace (*pace)(void *context, size_t index);
    int (*send)(void *context, size_t index, const struct transfer_listener *listener,
                struct sink *sink);
    void *context;
};

struct relay;

/* Starts reading. `directory` is as for sorter_create(). */
int relay_create(const struct relay_sources *sources, const char *directory, struct relay **out);
/* Sends the next source, and gives what send() gave. Any other error is the end of the relay. */
int relay_send_next(struct relay *relay, const struct transfer_listener *listener,
                    struct sink *sink);
void relay_destroy(struct relay *relay);

#endif
