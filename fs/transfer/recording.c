#include "fs/transfer/recording.h"

#include <errno.h>

enum {
    CHUNK_BYTES = 256 << 10
};

/* Each call is this byte, a number, and two strings. */
enum recorded_call {
    CALL_BEGIN,
    CALL_DATA,
    CALL_XATTR,
    CALL_END,
    CALL_PROBLEM,
    CALL_WARNING,
    CALL_PROGRESS,
};

static void write_call(struct writer *chunk, enum recorded_call call, uint64_t number,
                       struct slice first, struct slice second)
{
    writer_u8(chunk, (uint8_t)call);
    writer_varint(chunk, number);
    writer_string(chunk, first);
    writer_string(chunk, second);
}

static int flush(struct recorder *recorder)
{
    write_call(&recorder->chunk, CALL_PROGRESS, recorder->entries,
               slice_of(&recorder->bytes, sizeof recorder->bytes), slice_empty());
    if (recorder->error == 0)
        recorder->error = recorder->chunk.failed
                              ? -ENOMEM
                              : recorder->deliver(recorder->context, &recorder->chunk);
    recorder->chunk.length = 0;
    recorder->entries = recorder->bytes = 0;
    return recorder->error;
}

static int record(struct recorder *recorder, enum recorded_call call, uint64_t number,
                  struct slice first, struct slice second)
{
    write_call(&recorder->chunk, call, number, first, second);
    return recorder->chunk.length >= CHUNK_BYTES || recorder->chunk.failed ? flush(recorder)
                                                                           : recorder->error;
}

static struct recorder *recorder_of(struct sink *sink)
{
    return ((struct recording_sink *)sink)->recorder;
}

/* The number tells whether the second string is a hard link's target, and the attributes follow. */
static int record_begin(struct sink *sink, const struct transfer_entry *entry)
{
    struct recorder *recorder = recorder_of(sink);
    const bool is_link = entry->hard_link.length > 0;
    write_call(&recorder->chunk, CALL_BEGIN, is_link, entry->path,
               is_link ? entry->hard_link : entry->symlink);
    writer_bytes(&recorder->chunk, slice_of(&entry->attr, sizeof entry->attr));
    return recorder->error;
}

static int record_data(struct sink *sink, uint64_t offset, struct slice bytes)
{
    int error = 0;
    for (size_t at = 0; error == 0 && at < bytes.length; at += CHUNK_BYTES)
        error = record(recorder_of(sink), CALL_DATA, offset + at,
                       slice_of(bytes.data + at, (size_t)min_u64(bytes.length - at, CHUNK_BYTES)),
                       slice_empty());
    return error;
}

static int record_xattr(struct sink *sink, struct slice name, struct slice value)
{
    return record(recorder_of(sink), CALL_XATTR, 0, name, value);
}

static int record_end(struct sink *sink, bool whole)
{
    return first_error(record(recorder_of(sink), CALL_END, whole, slice_empty(), slice_empty()),
                       whole ? 0 : ENTRY_MISSING);
}

struct recording_sink recorder_sink(struct recorder *recorder)
{
    static const struct sink_ops ops = {
        .begin = record_begin, .data = record_data, .xattr = record_xattr, .end = record_end};
    return (struct recording_sink){.sink.ops = &ops, .recorder = recorder};
}

static void record_problem(void *context, struct slice path, const char *cause)
{
    record(context, CALL_PROBLEM, 0, path, slice_of(cause, strlen(cause) + 1));
}

static void record_warning(void *context, struct slice path, const char *cause)
{
    record(context, CALL_WARNING, 0, path, slice_of(cause, strlen(cause) + 1));
}

static void record_progress(void *context, uint64_t entries, uint64_t bytes)
{
    struct recorder *recorder = context;
    recorder->entries += entries;
    recorder->bytes += bytes;
}

struct transfer_listener recorder_listener(struct recorder *recorder)
{
    return (struct transfer_listener){.problem = record_problem,
                                      .progress = record_progress,
                                      .warning = record_warning,
                                      .context = recorder};
}

int recorder_end(struct recorder *recorder)
{
    const int error = flush(recorder);
    writer_release(&recorder->chunk);
    return error;
}

static int play_begin(struct sink *sink, struct writer *kept, bool is_link, struct slice path,
                      struct slice target, struct slice attr)
{
    struct transfer_entry entry = {.symlink = slice_empty(), .hard_link = slice_empty()};
    kept->length = 0;
    writer_bytes(kept, path);
    writer_bytes(kept, target);
    writer_u8(kept, 0); /* so that even the root's path has an address */
    if (kept->failed)
        return -ENOMEM;
    entry.path = slice_of(kept->data, path.length);
    *(is_link ? &entry.hard_link : &entry.symlink) =
        slice_of(kept->data + path.length, target.length);
    slice_copy(&entry.attr, attr);
    return sink->ops->begin(sink, &entry);
}

int recording_play(struct slice chunk, struct writer *entry,
                   const struct transfer_listener *listener, struct sink *sink)
{
    int error = 0;
    for (struct reader calls = reader_of(chunk); error == 0 && reader_more(&calls);) {
        const enum recorded_call call = reader_u8(&calls);
        const uint64_t number = reader_varint(&calls);
        const struct slice first = reader_string(&calls);
        const struct slice second = reader_string(&calls);
        uint64_t bytes = 0;
        switch (call) {
        case CALL_BEGIN:
            error = play_begin(sink, entry, number != 0, first, second,
                               reader_bytes(&calls, sizeof(struct volume_attr)));
            break;
        case CALL_DATA:
            error = sink->ops->data(sink, number, first);
            break;
        case CALL_XATTR:
            error = sink->ops->xattr(sink, first, second);
            break;
        case CALL_END:
            error = only_error(sink->ops->end(sink, number != 0));
            break;
        case CALL_PROBLEM:
            listener->problem(listener->context, first, (const char *)second.data);
            break;
        case CALL_WARNING:
            tell_warning(listener, first, (const char *)second.data);
            break;
        case CALL_PROGRESS:
            slice_copy(&bytes, first);
            tell_progress(listener, number, bytes);
            break;
        }
    }
    return error;
}
