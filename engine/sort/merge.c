#include "engine/sort/merge.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "engine/sort/run.h"

enum {
    READ_BYTES = 1 << 18,
    PUNCH_BYTES = 1 << 22,
};

struct input {
    struct extent unread;
    uint64_t kept_from; /* what lies before this has been given back */
    uint8_t *buffer;
    size_t capacity;
    size_t start; /* of the present record */
    size_t end;
    struct slice key;
};

struct merge {
    int fd;
    bool started;
    size_t count;
    size_t live;
    struct input **heap;
    struct input inputs[];
};

/* Makes the buffer hold `wanted` bytes from `start` on. */
static int refill(int fd, struct input *input, size_t wanted)
{
    if (input->end - input->start >= wanted)
        return 0;
    memmove(input->buffer, input->buffer + input->start, input->end - input->start);
    input->end -= input->start;
    input->start = 0;
    if (array_reserve(&input->buffer, &input->capacity, wanted, 1) < 0)
        return -ENOMEM;
    while (input->end < wanted) {
        const size_t length = (size_t)min_u64(input->capacity - input->end, input->unread.length);
        const ssize_t got = TEMP_FAILURE_RETRY(
            pread(fd, input->buffer + input->end, length, (off_t)input->unread.offset));
        if (got <= 0)
            return got < 0 ? -errno : -EIO;
        input->end += (size_t)got;
        input->unread =
            (struct extent){input->unread.offset + (size_t)got, input->unread.length - (size_t)got};
    }
    if (input->unread.offset - input->kept_from >= PUNCH_BYTES) {
        (void)fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)input->kept_from,
                        (off_t)(input->unread.offset - input->kept_from));
        input->kept_from = input->unread.offset;
    }
    return 0;
}

/* 1 at the end of the run. */
static int load(int fd, struct input *input)
{
    if (input->start == input->end && input->unread.length == 0)
        return 1;
    int error = refill(fd, input, RECORD_PREFIX);
    if (error == 0)
        error = refill(fd, input, record_length(input->buffer + input->start));
    if (error == 0)
        input->key = record_key(input->buffer + input->start);
    return error;
}

static bool precedes(const struct input *a, const struct input *b)
{
    const int order = slice_compare(a->key, b->key);
    return order != 0 ? order < 0 : a < b;
}

static void sink(struct merge *merge, size_t at)
{
    struct input *const input = merge->heap[at];
    for (size_t child; (child = 2 * at + 1) < merge->live; at = child) {
        child += child + 1 < merge->live && precedes(merge->heap[child + 1], merge->heap[child]);
        if (!precedes(merge->heap[child], input))
            break;
        merge->heap[at] = merge->heap[child];
    }
    merge->heap[at] = input;
}

int merge_create(const struct run_file *file, const struct extent *runs, size_t count,
                 size_t memory, struct merge **out)
{
    struct merge *merge = *out =
        calloc(1, sizeof *merge + count * (sizeof(struct input) + sizeof(void *)));
    if (merge == NULL)
        return -ENOMEM;
    *merge = (struct merge){
        .fd = file->fd, .count = count, .heap = (struct input **)&merge->inputs[count]};
    int result = 0;
    for (size_t i = 0; result >= 0 && i < count; i++) {
        struct input *input = &merge->inputs[i];
        *input = (struct input){.unread = runs[i], .kept_from = runs[i].offset};
        result = array_reserve(&input->buffer, &input->capacity,
                               (size_t)min_u64(memory / count, READ_BYTES), 1);
        if (result == 0 && (result = load(merge->fd, input)) == 0)
            merge->heap[merge->live++] = input;
    }
    for (size_t i = merge->live / 2; i-- > 0;)
        sink(merge, i);
    return result < 0 ? result : 0;
}

int merge_next(struct merge *merge, const uint8_t **record)
{
    if (merge->started && merge->live > 0) {
        struct input *first = merge->heap[0];
        first->start += record_length(first->buffer + first->start);
        const int result = load(merge->fd, first);
        if (result < 0)
            return result;
        if (result > 0)
            merge->heap[0] = merge->heap[--merge->live];
        sink(merge, 0);
    }
    merge->started = true;
    *record = merge->live > 0 ? merge->heap[0]->buffer + merge->heap[0]->start : NULL;
    return 0;
}

void merge_destroy(struct merge *merge)
{
    for (size_t i = 0; merge != NULL && i < merge->count; i++)
        free(merge->inputs[i].buffer);
    free(merge);
}
