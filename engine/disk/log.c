#include "engine/disk/log.h"

#include <errno.h>
#include <stdlib.h>

#include "engine/space/extents.h"

enum {
    LINK_LENGTH = LOG_HEADER + 2 * sizeof(le64),
    /* A link is written twice, so that a damaged one cannot hide the rest of the log. */
    LINK_RESERVE = 2 * LINK_LENGTH,
    MARK_RESERVE = 2 * LOG_HEADER,
    NEAR_MISSES_MAX = 64,
};

static uint64_t checksum_of(const struct log *log, uint64_t address, const uint8_t *record,
                            size_t length)
{
    return hasher_checksum(&log->image->hasher, DOMAIN_LOG, address, log->nonce,
                           slice_of(record + sizeof(le64), length - sizeof(le64)));
}

/* Fills in the header of the record that comes next, and moves past it. */
static void seal(struct log *log, enum log_kind kind, uint8_t *record, size_t length)
{
    struct disk_log_record *head = (struct disk_log_record *)record;
    le64_set(&head->sequence, log->end.sequence++);
    le64_set(&head->flushed, log->flushed);
    le32_set(&head->length, (uint32_t)(length - LOG_HEADER));
    le32_set(&head->kind, kind);
    le64_set(&head->checksum,
             checksum_of(log, log->end.chunk.offset + log->end.used, record, length));
    log->end.used += length;
}

static int write_sealed(struct log *log, const uint8_t *bytes, size_t length)
{
    return io_write(&log->image->io, bytes, length, log->end.chunk.offset + log->end.used - length);
}

uint64_t log_chunk_for(size_t length)
{
    return round_up(length + MARK_RESERVE + LINK_RESERVE, FORMAT_UNIT);
}

bool log_has_room(const struct log *log, size_t length)
{
    return log->end.used + length + MARK_RESERVE + LINK_RESERVE <= log->end.chunk.length;
}

int log_link(struct log *log, struct extent chunk)
{
    ASSERT(log->end.used + LINK_RESERVE <= log->end.chunk.length);
    uint8_t links[LINK_RESERVE];
    for (uint8_t *link = links; link < links + sizeof links; link += LINK_LENGTH) {
        le64_set(link + LOG_HEADER, chunk.offset);
        le64_set(link + LOG_HEADER + sizeof(le64), chunk.length);
        seal(log, LOG_LINK, link, LINK_LENGTH);
        log->end.sequence--; /* the copies share a number */
    }
    const int error = write_sealed(log, links, sizeof links);
    log->end = (struct log_position){chunk, 0, log->end.sequence + 1};
    return error;
}

int log_append(struct log *log, uint8_t *record, size_t length)
{
    ASSERT(length >= LOG_HEADER && log_has_room(log, length));
    seal(log, LOG_BATCH, record, length);
    log->batches_end = log->end.sequence;
    /* A record that enters a new block fills it, so that the host need not read it. */
    const uint64_t start = log->end.chunk.offset + log->end.used - length;
    const uint64_t end = min_u64(round_up(start + length, LOG_PADDING), extent_end(log->end.chunk));
    const size_t padding = end - start > LOG_PADDING ? (size_t)(end - start) - length : 0;
    memset(record + length, 0, padding);
    return io_write(&log->image->io, record, length + padding, start);
}

int log_mark(struct log *log, uint64_t flushed)
{
    if (flushed <= log->flushed)
        return 0;
    log->flushed = flushed;
    if (log->end.used + LOG_HEADER + LINK_RESERVE > log->end.chunk.length)
        return 0;
    uint8_t mark[LOG_HEADER];
    seal(log, LOG_MARK, mark, sizeof mark);
    return write_sealed(log, mark, sizeof mark);
}

struct log_walk {
    struct log *log;
    struct log_position at;
    uint8_t *bytes;  /* of the present chunk */
    uint64_t budget; /* chunks do not overlap, so together they are no larger than the image */
    uint32_t misses;
    bool salvage;
};

struct found {
    uint64_t sequence;
    uint64_t flushed;
    uint32_t kind;
    struct slice payload;
};

/* LOG_STOP if the chunk is not in the image, as when the image's growth was lost. */
static int enter(struct log_walk *walk, struct log_position at)
{
    struct io *io = &walk->log->image->io;
    const struct extent chunk = at.chunk;
    const uint64_t present =
        min_u64(chunk.length, io_size(io) - min_u64(io_size(io), chunk.offset));
    if (present == 0 || present > walk->budget || (present < chunk.length && !walk->salvage) ||
        chunk.length > FORMAT_CHUNK_MAX || at.used > present ||
        (chunk.offset | chunk.length) % FORMAT_UNIT != 0)
        return LOG_STOP;
    uint8_t *bytes = malloc((size_t)present);
    if (bytes == NULL)
        return -ENOMEM;
    free(walk->bytes);
    walk->bytes = bytes;
    walk->at = at;
    walk->at.chunk.length = present;
    walk->budget -= present;
    return walk->salvage ? io_read_around_errors(io, bytes, (size_t)present, chunk.offset)
                         : io_read(io, bytes, (size_t)present, chunk.offset);
}

/* Whether a good record lies here, at most `skipped` records after the one that is due. */
static bool parse(const struct log_walk *walk, uint64_t skipped, struct found *out)
{
    const uint64_t rest = walk->at.chunk.length - walk->at.used;
    if (rest < LOG_HEADER)
        return false;
    const uint8_t *record = walk->bytes + walk->at.used;
    const struct disk_log_record *head = (const struct disk_log_record *)record;
    *out = (struct found){le64_get(&head->sequence), le64_get(&head->flushed),
                          le32_get(&head->kind), slice_of(head + 1, le32_get(&head->length))};
    return out->sequence - walk->at.sequence <= skipped && out->flushed <= out->sequence &&
           out->kind >= LOG_BATCH && out->kind <= LOG_MARK &&
           out->payload.length <= rest - LOG_HEADER &&
           le64_get(&head->checksum) == checksum_of(walk->log,
                                                    walk->at.chunk.offset + walk->at.used, record,
                                                    LOG_HEADER + out->payload.length);
}

static struct log_position position_after(const struct log_walk *walk, const struct found *record)
{
    struct log_position next = {walk->at.chunk, walk->at.used + LOG_HEADER + record->payload.length,
                                record->sequence + 1};
    if (record->kind == LOG_LINK) {
        struct reader reader = reader_of(record->payload);
        next.chunk.offset = reader_u64(&reader);
        next.chunk.length = reader_u64(&reader);
        next.used = 0;
    }
    return next;
}

static int advance(struct log_walk *walk, const struct found *record)
{
    const struct log_position next = position_after(walk, record);
    if (record->kind == LOG_LINK)
        return enter(walk, next);
    walk->at = next;
    return 0;
}

/* Goes to the next good record in this chunk, across a gap if there is one. */
static bool search(struct log_walk *walk, struct found *out)
{
    /* Near misses each cost a checksum, so a hostile image may offer only so many. */
    for (uint64_t gap = 0;
         walk->misses < NEAR_MISSES_MAX && walk->at.used + LOG_HEADER <= walk->at.chunk.length;
         gap++, walk->at.used++) {
        const uint64_t skipped = divide_up(gap, LOG_HEADER);
        if (parse(walk, skipped, out))
            return true;
        walk->misses += out->sequence - walk->at.sequence <= skipped && out->kind >= LOG_BATCH &&
                        out->kind <= LOG_MARK && out->payload.length > FORMAT_PAGE_MAX;
    }
    return false;
}

/* Finds how much was durable, from every good record, also those beyond a gap. */
static int survey(struct log_walk *walk)
{
    int result = 0;
    for (struct found record = {0}; result == 0 && search(walk, &record);) {
        walk->log->flushed = max_u64(walk->log->flushed, record.flushed);
        result = advance(walk, &record);
    }
    return result;
}

/* If the record that is due here was durable, its absence is damage and not the log's end. */
static bool note_damage(struct log *log)
{
    const bool damaged = log->end.sequence < log->flushed;
    if (damaged && log->damaged_at == 0)
        log->damaged_at = max_u64(log->end.chunk.offset + log->end.used, 1);
    return damaged;
}

static int deliver(struct log_walk *walk, const struct log_reader *reader)
{
    struct log *log = walk->log;
    int result = 0;
    for (struct found record = {0};
         result == 0 && (parse(walk, 0, &record) ||
                         (walk->salvage && note_damage(log) && search(walk, &record)));) {
        if (record.kind == LOG_BATCH)
            result = reader->batch(reader->context, record.sequence, record.sequence < log->flushed,
                                   record.payload);
        if (result == LOG_STOP && walk->salvage && note_damage(log))
            result = 0;
        if (result == 0)
            result = advance(walk, &record);
        if (result == 0 && record.kind == LOG_LINK)
            result = reader->chunk(reader->context, walk->at.chunk);
        if (result == 0)
            log->end = walk->at;
    }
    return result;
}

int log_replay(struct log *log, const struct log_reader *reader)
{
    int result = 0;
    for (uint32_t pass = 0; result >= 0 && pass < 2; pass++) {
        struct log_walk walk = {
            .log = log, .budget = io_size(&log->image->io), .salvage = reader->salvage};
        result = enter(&walk, log->end);
        if (result == 0)
            result = pass == 0 ? survey(&walk) : deliver(&walk, reader);
        free(walk.bytes);
    }
    if (result >= 0)
        (void)note_damage(log);
    return result < 0 ? result : 0;
}
