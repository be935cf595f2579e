#include "fs/transfer/relay.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/resource.h>

#include "engine/base/mutex.h"
#include "engine/base/thread_pool.h"
#include "fs/transfer/recording.h"
#include "fs/transfer/spill.h"

enum {
    RING_CHUNKS = 4,
    SPARE_LANES = 2, /* so that a thread need not wait for the sink to take what it has finished */
    DESCRIPTORS_PER_THREAD = 16, /* it needs three, and must leave most to others */
    SPILL_BYTES_MAX = 1 << 30,   /* for one source */
};

/* A source in hand. The chunks in its ring are older than those that wait in its file. */
struct lane {
    struct relay *relay;
    size_t index; /* this, `may_spill` and the writing of `file` are its thread's */
    bool may_spill;
    struct spill file;
    pthread_cond_t drained;
    /* The rest is guarded by the relay's lock. */
    struct writer ring[RING_CHUNKS];
    uint32_t first;
    uint32_t count;
    uint64_t spilled;
    uint64_t played; /* of those bytes */
    bool ended;
    int result;
};

struct relay {
    struct relay_sources sources;
    const char *directory;
    struct thread_pool pool;
    struct writer chunk; /* these two are the caller's */
    struct writer entry;

    struct mutex lock;
    pthread_cond_t filled;
    pthread_cond_t advanced;
    size_t turn GUARDED_BY(lock);
    size_t unclaimed GUARDED_BY(lock);
    bool stopped GUARDED_BY(lock);
    size_t lane_count;
    struct lane lanes[];
};

static void swap_writers(struct writer *a, struct writer *b)
{
    const struct writer old = *a;
    *a = *b;
    *b = old;
}

/* All files together take at most a quarter of what is free now, since the image may need it. */
static bool spill_chunk(struct lane *lane, struct slice chunk)
{
    const struct relay *relay = lane->relay;
    const uint64_t room = spill_room(relay->directory) / 2 / relay->lane_count;
    const uint64_t length = chunk.length;
    return lane->file.length + sizeof length + length <= min_u64(room, SPILL_BYTES_MAX) &&
           spill_append(&lane->file, relay->directory, slice_of(&length, sizeof length)) == 0 &&
           spill_append(&lane->file, relay->directory, chunk) == 0;
}

/* Where the file takes no more, for whatever reason, the source waits for its turn. */
static int deliver(void *context, struct writer *chunk)
{
    struct lane *lane = context;
    struct relay *relay = lane->relay;
    bool delivered = false;
    mutex_lock(&relay->lock);
    while (!delivered && !relay->stopped) {
        const bool file_waits = lane->played < lane->spilled;
        if (!file_waits && lane->count < RING_CHUNKS) {
            swap_writers(chunk, &lane->ring[(lane->first + lane->count++) % RING_CHUNKS]);
            delivered = true;
        } else if (lane->may_spill && (file_waits || lane->index != relay->turn)) {
            mutex_unlock(&relay->lock);
            delivered = lane->may_spill = spill_chunk(lane, writer_slice(chunk));
            mutex_lock(&relay->lock);
            lane->spilled = delivered ? lane->file.length : lane->spilled;
        } else {
            mutex_wait(&relay->lock, &lane->drained);
        }
    }
    if (lane->index == relay->turn)
        pthread_cond_signal(&relay->filled);
    mutex_unlock(&relay->lock);
    return delivered ? 0 : -ECANCELED;
}

static void record_source(struct relay *relay, size_t index, bool may_spill) EXCLUDES(relay->lock)
{
    struct lane *lane = &relay->lanes[index % relay->lane_count];
    struct recorder recorder = {.deliver = deliver, .context = lane};
    struct recording_sink sink = recorder_sink(&recorder);
    const struct transfer_listener listener = recorder_listener(&recorder);
    lane->index = index;
    lane->may_spill = may_spill;
    const int result = relay->sources.send(relay->sources.context, index, &listener, &sink.sink);
    const int error = recorder_end(&recorder);
    mutex_lock(&relay->lock);
    lane->result = first_error(error, result);
    lane->ended = true;
    pthread_cond_signal(&relay->filled);
    mutex_unlock(&relay->lock);
}

static bool claim(struct relay *relay, size_t *index) EXCLUDES(relay->lock)
{
    mutex_lock(&relay->lock);
    while (!relay->stopped && relay->unclaimed >= relay->turn + relay->lane_count)
        mutex_wait(&relay->lock, &relay->advanced);
    const bool any = !relay->stopped && relay->unclaimed < relay->sources.count;
    if (any)
        *index = relay->unclaimed++;
    mutex_unlock(&relay->lock);
    return any;
}

static void *work(void *context)
{
    struct relay *relay = context;
    for (size_t index = 0; claim(relay, &index);) {
        const enum relay_pace pace = relay->sources.pace(relay->sources.context, index);
        if (pace != RELAY_IN_TURN)
            record_source(relay, index, pace == RELAY_FAR_AHEAD);
    }
    return NULL;
}

static int read_spilled(const struct lane *lane, uint64_t at, struct writer *chunk)
{
    uint64_t length = 0;
    const int error = spill_read(&lane->file, at, &length, sizeof length);
    chunk->length = 0;
    if (error < 0 || writer_extend(chunk, (size_t)length) == NULL)
        return first_error(error, -ENOMEM);
    return spill_read(&lane->file, at + sizeof length, chunk->data, chunk->length);
}

/* Into the relay's `chunk`. Gives 1, 0 at the source's end, or an error. */
static int take_chunk(struct relay *relay, struct lane *lane) EXCLUDES(relay->lock)
{
    int result = 1;
    mutex_lock(&relay->lock);
    while (lane->count == 0 && lane->played == lane->spilled && !lane->ended)
        mutex_wait(&relay->lock, &relay->filled);
    if (lane->count > 0) {
        swap_writers(&relay->chunk, &lane->ring[lane->first++ % RING_CHUNKS]);
        lane->count--;
    } else if (lane->played < lane->spilled) {
        const uint64_t at = lane->played;
        mutex_unlock(&relay->lock);
        result = first_error(read_spilled(lane, at, &relay->chunk), 1);
        mutex_lock(&relay->lock);
        lane->played += sizeof(uint64_t) + relay->chunk.length;
    } else {
        result = 0;
        lane->ended = false;
        lane->played = lane->spilled = 0;
        spill_close(&lane->file);
    }
    pthread_cond_signal(&lane->drained);
    mutex_unlock(&relay->lock);
    return result;
}

int relay_send_next(struct relay *relay, const struct transfer_listener *listener,
                    struct sink *sink)
{
    const struct relay_sources *sources = &relay->sources;
    mutex_lock(&relay->lock);
    const size_t index = relay->turn;
    mutex_unlock(&relay->lock);
    ASSERT(index < sources->count);
    int result = 0;
    if (relay->pool.count == 0 || sources->pace(sources->context, index) == RELAY_IN_TURN) {
        result = sources->send(sources->context, index, listener, sink);
    } else {
        struct lane *lane = &relay->lanes[index % relay->lane_count];
        int more = 0;
        while (result == 0 && (more = take_chunk(relay, lane)) > 0)
            result = recording_play(writer_slice(&relay->chunk), &relay->entry, listener, sink);
        /* The turn stays, since the lane is still in use. */
        if (result < 0 || more < 0)
            return first_error(result, more);
        result = lane->result;
    }
    mutex_lock(&relay->lock);
    relay->turn++;
    pthread_cond_broadcast(&relay->advanced);
    mutex_unlock(&relay->lock);
    return result;
}

static uint32_t thread_count(const struct relay_sources *sources)
{
    struct rlimit descriptors = {RLIM_INFINITY, RLIM_INFINITY};
    getrlimit(RLIMIT_NOFILE, &descriptors);
    const uint64_t affordable = max_u64(descriptors.rlim_cur / DESCRIPTORS_PER_THREAD, 1);
    return sources->count > 1
               ? (uint32_t)min_u64(min_u64(usable_cores(), affordable), sources->count)
               : 0;
}

int relay_create(const struct relay_sources *sources, const char *directory, struct relay **out)
{
    const uint32_t threads = thread_count(sources);
    const size_t lane_count = threads + SPARE_LANES;
    struct relay *relay = *out = malloc(sizeof *relay + lane_count * sizeof *relay->lanes);
    if (relay == NULL)
        return -ENOMEM;
    *relay = (struct relay){.sources = *sources,
                            .directory = directory,
                            .lock = MUTEX_INITIALIZER,
                            .filled = PTHREAD_COND_INITIALIZER,
                            .advanced = PTHREAD_COND_INITIALIZER,
                            .lane_count = lane_count};
    for (size_t i = 0; i < lane_count; i++)
        relay->lanes[i] = (struct lane){.relay = relay, .drained = PTHREAD_COND_INITIALIZER};
    thread_pool_start(&relay->pool, threads, work, relay);
    return 0;
}

void relay_destroy(struct relay *relay)
{
    if (relay == NULL)
        return;
    mutex_lock(&relay->lock);
    relay->stopped = true;
    pthread_cond_broadcast(&relay->advanced);
    for (size_t i = 0; i < relay->lane_count; i++)
        pthread_cond_signal(&relay->lanes[i].drained);
    mutex_unlock(&relay->lock);
    thread_pool_join(&relay->pool);
    for (struct lane *lane = relay->lanes; lane < relay->lanes + relay->lane_count; lane++) {
        for (size_t i = 0; i < RING_CHUNKS; i++)
            writer_release(&lane->ring[i]);
        spill_close(&lane->file);
        pthread_cond_destroy(&lane->drained);
    }
    writer_release(&relay->chunk);
    writer_release(&relay->entry);
    pthread_cond_destroy(&relay->filled);
    pthread_cond_destroy(&relay->advanced);
    mutex_destroy(&relay->lock);
    free(relay);
}
