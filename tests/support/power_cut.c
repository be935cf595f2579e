#include "tests/support/power_cut.h"

#include <stdlib.h>

#include "engine/base/bytes.h"

enum {
    SECTOR = 512
};

struct recorded_request {
    enum memory_request kind;
    uint64_t offset;
    uint64_t length;
    uint8_t *data;
    struct cut cut;
    bool omitted;
};

struct requests {
    struct recorded_request *items;
    size_t count;
    size_t capacity;
};

struct recording {
    struct memory_device *device; /* NULL once the recording has ended */
    int (*hook)(void *, enum memory_request, const void *, uint64_t, uint64_t);
    void *context;
    struct cut cut;
    struct requests requests;
    struct memory_device *durable;
    /* Equal to `durable` but for `changes`, so that an image costs only what differs. */
    struct memory_device *crashed;
    struct requests changes;
};

static void push(struct requests *list, struct recorded_request request)
{
    if (array_reserve(&list->items, &list->capacity, list->count + 1, sizeof request) < 0)
        abort();
    list->items[list->count++] = request;
}

static int record(void *context, enum memory_request kind, const void *data, uint64_t length,
                  uint64_t offset)
{
    struct recording *self = context;
    const uint64_t limit = self->device->host_limit;
    const int error =
        self->hook != NULL ? self->hook(self->context, kind, data, length, offset) : 0;
    if (error != 0 || kind == MEMORY_READ ||
        (kind == MEMORY_RESIZE && limit != 0 && offset > limit))
        return error;
    struct recorded_request request = {kind, offset, length, NULL, self->cut, false};
    if (length > 0) {
        request.data = calloc(1, length);
        if (kind == MEMORY_WRITE)
            memcpy(request.data, data, length);
    }
    push(&self->requests, request);
    return 0;
}

struct recording *recording_start(struct memory_device *device)
{
    struct recording *self = calloc(1, sizeof *self);
    *self = (struct recording){.device = device, .hook = device->hook, .context = device->context};
    self->durable = memory_device_clone(device);
    self->crashed = memory_device_clone(device);
    device->hook = record;
    device->context = self;
    return self;
}

void recording_note(struct recording *self, struct cut cut)
{
    /* What is acknowledged must survive a cut that comes before the next request, too. */
    pthread_mutex_lock(&self->device->lock);
    if (self->requests.count > 0) {
        struct cut *last = &self->requests.items[self->requests.count - 1].cut;
        *last = (struct cut){cut.durable, max_u64(last->started, cut.durable)};
    }
    self->cut = cut;
    pthread_mutex_unlock(&self->device->lock);
}

static void stop(struct recording *self)
{
    if (self->device == NULL)
        return;
    self->device->hook = self->hook;
    self->device->context = self->context;
    self->device = NULL;
}

void recording_omit_flushes(struct recording *self, uint64_t offset)
{
    stop(self);
    for (size_t i = 1; i < self->requests.count; i++) {
        struct recorded_request *at = &self->requests.items[i];
        if (at[-1].kind == MEMORY_FLUSH && at->kind == MEMORY_WRITE && at->offset == offset)
            at[-1].omitted = true;
    }
}

static int note_change(void *context, enum memory_request kind, const void *data, uint64_t length,
                       uint64_t offset)
{
    struct recording *self = context;
    (void)data;
    if (kind == MEMORY_RESIZE)
        length = UINT32_MAX;
    if (kind != MEMORY_READ && kind != MEMORY_FLUSH)
        push(&self->changes, (struct recorded_request){.offset = offset, .length = length});
    return 0;
}

/* Performs bytes `from` to `to` of a request. What lies past the end is lost with the growth. */
static void perform(struct memory_device *memory, const struct recorded_request *request,
                    uint64_t from, uint64_t to)
{
    struct device *device = &memory->device;
    to = min_u64(to, memory->size);
    if (request->kind == MEMORY_RESIZE)
        (void)device->ops->resize(device, request->offset);
    else if (request->data != NULL && from < to)
        (void)device->ops->write(device, request->data + (from - request->offset), to - from, from);
}

static void perform_whole(struct memory_device *memory, const struct recorded_request *request)
{
    perform(memory, request, request->offset, request->offset + request->length);
}

static void restore(struct recording *self)
{
    struct memory_device *crashed = self->crashed;
    const uint64_t size = self->durable->size;
    crashed->hook = NULL;
    if (crashed->size != size)
        (void)crashed->device.ops->resize(&crashed->device, size);
    for (; self->changes.count > 0; self->changes.count--) {
        const struct recorded_request *change = &self->changes.items[self->changes.count - 1];
        if (change->offset < size)
            memcpy(crashed->bytes + change->offset, self->durable->bytes + change->offset,
                   min_u64(change->length, size - change->offset));
    }
    crashed->hook = note_change;
    crashed->context = self;
}

static void tear(struct memory_device *memory, const struct recorded_request *request,
                 struct rng *rng)
{
    const uint64_t end = request->offset + request->length;
    for (uint64_t at = request->offset, next; at < end; at = next) {
        next = min_u64(end, at / SECTOR * SECTOR + SECTOR);
        if (rng_below(rng, 4) != 0)
            perform(memory, request, at, next);
    }
}

static void crash(struct recording *self, size_t first, size_t end, struct rng *rng)
{
    /* Nearly all or nearly none arrive more often than chance would have it. */
    static const uint32_t percents[] = {0, 10, 50, 50, 80, 90, 97, 100};
    const uint32_t kept = percents[rng_below(rng, sizeof percents / sizeof *percents)];
    const bool shuffled = rng_below(rng, 2) == 0;
    const struct recorded_request *requests = self->requests.items;
    size_t *order = malloc((end - first + 1) * sizeof *order);
    for (size_t i = 0; i < end - first; i++) {
        const size_t other = shuffled ? rng_below(rng, i + 1) : i;
        order[i] = first + i;
        order[i] = order[other];
        order[other] = first + i;
    }
    for (size_t i = 0; i < end - first; i++) {
        const struct recorded_request *request = &requests[order[i]];
        const bool last = order[i] == end - 1;
        if (rng_below(rng, 100) < (last ? 70 : kept))
            perform_whole(self->crashed, request);
        else if (kept > 0 && rng_below(rng, 2) == 0)
            tear(self->crashed, request, rng);
    }
    free(order);
}

static void destroy(struct recording *self)
{
    for (size_t i = 0; i < self->requests.count; i++)
        free(self->requests.items[i].data);
    free(self->requests.items);
    free(self->changes.items);
    device_close(&self->durable->device);
    device_close(&self->crashed->device);
    free(self);
}

bool recording_cut_everywhere(struct recording *self, struct rng *rng, uint32_t variants,
                              cut_checker check, void *context, uint64_t *states)
{
    bool passed = true;
    stop(self);
    restore(self);
    for (size_t first = 0, end = 1; passed && end <= self->requests.count; end++) {
        const struct recorded_request *last = &self->requests.items[end - 1];
        for (; last->kind == MEMORY_FLUSH && !last->omitted && first < end; first++) {
            perform_whole(self->durable, &self->requests.items[first]);
            perform_whole(self->crashed, &self->requests.items[first]);
        }
        for (uint32_t i = 0; passed && i < (first < end ? variants : 1); i++) {
            crash(self, first, end, rng);
            passed = check(context, self->crashed, last->cut);
            ++*states;
            restore(self);
        }
    }
    destroy(self);
    return passed;
}
