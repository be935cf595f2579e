#include "fs/volume/training/sample.h"

#include <errno.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "engine/base/mutex.h"

enum {
    PIECE_OVERHEAD = 48 /* its entry, and the allocator's share */
};

struct sample_piece {
    uint64_t rank;
    uint8_t *data;
    size_t length;
};

struct sample {
    size_t limit;
    _Atomic uint64_t offered_bytes;
    _Atomic uint64_t rank_end; /* no piece from this rank on can be among those that fit */

    struct mutex lock;
    struct sample_piece *pieces GUARDED_BY(lock);
    size_t count GUARDED_BY(lock);
    size_t capacity GUARDED_BY(lock);
    size_t used GUARDED_BY(lock);

    struct writer joined;
    size_t *lengths;
};

int sample_create(size_t bytes, struct sample **out)
{
    *out = malloc(sizeof **out);
    if (*out == NULL)
        return -ENOMEM;
    **out = (struct sample){.limit = bytes, .rank_end = UINT64_MAX, .lock = MUTEX_INITIALIZER};
    return 0;
}

void sample_destroy(struct sample *sample) UNSHARED
{
    if (sample == NULL)
        return;
    for (size_t i = 0; i < sample->count; i++)
        free(sample->pieces[i].data);
    free(sample->pieces);
    free(sample->lengths);
    writer_release(&sample->joined);
    mutex_destroy(&sample->lock);
    free(sample);
}

bool sample_offer(struct sample *sample, uint64_t rank, uint64_t bytes)
{
    atomic_fetch_add_explicit(&sample->offered_bytes, bytes, memory_order_relaxed);
    return rank < atomic_load_explicit(&sample->rank_end, memory_order_relaxed);
}

static int by_rank(const void *first, const void *second)
{
    const struct sample_piece *a = first;
    const struct sample_piece *b = second;
    if (a->rank != b->rank)
        return a->rank < b->rank ? -1 : 1;
    return slice_compare(slice_of(a->data, a->length), slice_of(b->data, b->length));
}

/* Pieces of one rank stay or go together. */
static void drop_excess(struct sample *sample) REQUIRES(sample->lock)
{
    if (sample->count > 0)
        qsort(sample->pieces, sample->count, sizeof *sample->pieces, by_rank);
    while (sample->count > 0 && (sample->used > sample->limit ||
                                 sample->pieces[sample->count - 1].rank >= sample->rank_end)) {
        const struct sample_piece *last = &sample->pieces[--sample->count];
        sample->rank_end = min_u64(sample->rank_end, last->rank);
        sample->used -= last->length + PIECE_OVERHEAD;
        free(last->data);
    }
}

int sample_add(struct sample *sample, uint64_t rank, struct slice piece)
{
    ASSERT(piece.length > 0);
    uint8_t *copy = malloc(piece.length);
    if (copy == NULL)
        return -ENOMEM;
    slice_copy(copy, piece);
    mutex_lock(&sample->lock);
    const int error = array_reserve(&sample->pieces, &sample->capacity, sample->count + 1,
                                    sizeof *sample->pieces);
    if (error == 0) {
        sample->pieces[sample->count++] = (struct sample_piece){rank, copy, piece.length};
        sample->used += piece.length + PIECE_OVERHEAD;
    } else {
        free(copy);
    }
    if (sample->used > sample->limit + sample->limit / 2)
        drop_excess(sample);
    mutex_unlock(&sample->lock);
    return error;
}

int sample_draw(struct sample *sample, struct drawn *out) UNSHARED
{
    ASSERT(sample->lengths == NULL);
    drop_excess(sample);
    sample->lengths = calloc(sample->count + 1, sizeof *sample->lengths);
    if (sample->lengths == NULL)
        return -ENOMEM;
    for (size_t i = 0; i < sample->count; i++) {
        sample->lengths[i] = sample->pieces[i].length;
        writer_bytes(&sample->joined, slice_of(sample->pieces[i].data, sample->lengths[i]));
    }
    *out = (struct drawn){writer_slice(&sample->joined), sample->lengths, sample->count,
                          sample->offered_bytes};
    return sample->joined.failed ? -ENOMEM : 0;
}
