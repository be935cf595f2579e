/* The log: checksummed records in a chain of chunks taken from free space. Not thread-safe. */
#ifndef ENGINE_DISK_LOG_H
#define ENGINE_DISK_LOG_H

#include "engine/group/group.h"

enum {
    LOG_HEADER = sizeof(struct disk_log_record),
    LOG_PADDING = DEVICE_BLOCK,
};

struct log_position {
    struct extent chunk; /* empty if there is no log */
    uint64_t used;
    uint64_t sequence; /* of the next record */
};

struct log {
    struct image *image;
    /* New with each log, so that no record left by an earlier one can pass. */
    uint64_t nonce;
    struct log_position end;
    uint64_t flushed;     /* records before this one are durable */
    uint64_t batches_end; /* no batch has this sequence number or a later one */
    uint64_t damaged_at;  /* where replay found a durable record missing, or 0 */
};

/* The shortest chunk that takes a record of `length` bytes, header included. */
uint64_t log_chunk_for(size_t length);
bool log_has_room(const struct log *log, size_t length);
/* Goes on in another chunk. There is always room for this. */
int log_link(struct log *log, struct extent chunk);
/* `record` is LOG_HEADER spare bytes and the batch, `length` in all, then LOG_PADDING spare. */
int log_append(struct log *log, uint8_t *record, size_t length);
/* Notes a finished flush in the log, so that later damage is not taken for a torn end. */
int log_mark(struct log *log, uint64_t flushed);

/* Both return 0 to go on, LOG_STOP to end the log before this record, or an error. */
struct log_reader {
    int (*batch)(void *context, uint64_t sequence, bool durable, struct slice operations);
    int (*chunk)(void *context, struct extent chunk); /* each one after the first */
    void *context;
    bool salvage; /* go on past damage */
};

enum {
    LOG_STOP = 1
};

/* Reads from `log->end` on, and moves that to the log's true end. The caller may set `log->flushed`
 * beforehand, if it knows of a later flush than the log records. */
int log_replay(struct log *log, const struct log_reader *reader);

#endif
