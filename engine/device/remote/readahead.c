/*
 * Turns many reads near each other into few large ones. The image is cut into windows. One that
 * has been read enough, or that follows one that was mostly read, is fetched whole. Counting bytes
 * instead of following a position bears with the disorder of the kernel's parallel reads and of
 * groups that several threads wrote, and bounds the waste at WINDOW / WARM_BYTES.
 */
#include <stdlib.h>

#include "engine/base/cancellation.h"
#include "engine/base/format.h"
#include "engine/base/mutex.h"
#include "engine/device/remote/layer.h"

enum {
    WINDOW = 4 << 20,
    WINDOWS = 16,
    WARM_BYTES = WINDOW / 8,
    WARM_READS = 2,
};

struct window {
    uint64_t index;
    uint64_t used_at; /* 0 if the slot is free */
    uint64_t reads;
    uint64_t bytes_read;
    uint8_t *bytes; /* NULL until it is fetched */
    bool fetching;
    bool tried;
};

struct readahead {
    struct device device;
    struct device *below;
    struct mutex lock;
    pthread_cond_t fetched;
    uint64_t clock GUARDED_BY(lock);
    struct window windows[WINDOWS] GUARDED_BY(lock);
};

static struct readahead *readahead_of(struct device *device)
{
    return (struct readahead *)device;
}

static uint64_t readahead_size(struct device *device)
{
    struct device *below = readahead_of(device)->below;
    return below->ops->size(below);
}

static void clear(struct window *window)
{
    free(window->bytes);
    *window = (struct window){0};
}

static struct window *find(struct readahead *self, uint64_t index) REQUIRES(self->lock)
{
    for (struct window *it = self->windows; it < self->windows + WINDOWS; it++)
        if (it->used_at != 0 && it->index == index)
            return it;
    return NULL;
}

/* Takes the slot that has gone unused longest. NULL if all are being fetched. */
static struct window *admit(struct readahead *self, uint64_t index) REQUIRES(self->lock)
{
    struct window *oldest = NULL;
    for (struct window *it = self->windows; it < self->windows + WINDOWS; it++)
        if (!it->fetching && (oldest == NULL || it->used_at < oldest->used_at))
            oldest = it;
    if (oldest != NULL) {
        clear(oldest);
        oldest->index = index;
    }
    return oldest;
}

static bool has_had(const struct window *window, uint64_t bytes)
{
    return window != NULL && window->reads >= WARM_READS && window->bytes_read >= bytes;
}

/*
 * Drops the lock meanwhile. After a failure the window stays unfetched, and its readers ask for
 * their own bytes, which may be sound or cached. Each further try would make them all wait again.
 * A reader that gives up has learnt nothing, and leaves the fetch to the next.
 */
static int fetch(struct readahead *self, struct window *window) REQUIRES(self->lock)
{
    const uint64_t start = window->index * WINDOW;
    const size_t length = (size_t)min_u64(WINDOW, readahead_size(&self->device) - start);
    window->fetching = true;
    mutex_unlock(&self->lock);
    uint8_t *bytes = malloc(length);
    const int error =
        bytes != NULL ? self->below->ops->read(self->below, bytes, length, start) : -ENOMEM;
    if (error < 0) {
        free(bytes);
        bytes = NULL;
    }
    mutex_lock(&self->lock);
    window->fetching = false;
    window->tried = error != -EINTR;
    window->bytes = bytes;
    pthread_cond_broadcast(&self->fetched);
    return error == -EINTR ? error : 0;
}

/* Copies a range that lies in one window. -ENODATA if that is not in memory. */
static int serve(struct readahead *self, uint8_t *out, size_t length, uint64_t offset, bool counts)
{
    const uint64_t index = offset / WINDOW;
    mutex_lock(&self->lock);
    struct window *window = find(self, index);
    for (; window != NULL && window->fetching; window = find(self, index)) {
        if (cancellation_wait(&self->fetched, &self->lock) < 0) {
            mutex_unlock(&self->lock);
            return -EINTR;
        }
    }
    int error = 0;
    const bool due = has_had(window, WARM_BYTES) || has_had(find(self, index - 1), WINDOW / 2);
    if (counts && window == NULL)
        window = admit(self, index);
    if (counts && window != NULL) {
        window->used_at = ++self->clock;
        window->reads++;
        window->bytes_read += length;
        if (due && !window->tried)
            error = fetch(self, window);
    }
    const bool present = window != NULL && window->bytes != NULL;
    if (present)
        memcpy(out, window->bytes + offset % WINDOW, length);
    mutex_unlock(&self->lock);
    return present || error < 0 ? error : -ENODATA;
}

/* A lookup reads one page and must never bring more. Its length gives it away. */
static bool is_page(size_t length)
{
    return length <= FORMAT_PAGE_MAX && (length & (length - 1)) == 0;
}

static int readahead_read(struct device *device, void *buffer, size_t length, uint64_t offset)
{
    struct readahead *self = readahead_of(device);
    if (!device_holds(device, length, offset))
        return -EIO;
    const bool counts = !is_page(length) && length < WINDOW;
    for (size_t done = 0; done < length;) {
        uint8_t *out = (uint8_t *)buffer + done;
        const uint64_t at = offset + done;
        const size_t part = (size_t)min_u64(length - done, WINDOW - at % WINDOW);
        const int error = serve(self, out, part, at, counts);
        if (error == -ENODATA)
            return self->below->ops->read(self->below, out, length - done, at);
        if (error < 0)
            return error;
        done += part;
    }
    return 0;
}

static void readahead_forget(struct device *device, uint64_t offset, uint64_t length)
{
    struct readahead *self = readahead_of(device);
    mutex_lock(&self->lock);
    for (struct window *it = self->windows; it < self->windows + WINDOWS; it++)
        if (!it->fetching && it->index >= offset / WINDOW && it->index * WINDOW < offset + length)
            clear(it);
    mutex_unlock(&self->lock);
    device_forget(self->below, offset, length);
}

static int readahead_close(struct device *device) UNSHARED
{
    struct readahead *self = readahead_of(device);
    const int error = device_close(self->below);
    for (uint32_t i = 0; i < WINDOWS; i++)
        clear(&self->windows[i]);
    pthread_cond_destroy(&self->fetched);
    mutex_destroy(&self->lock);
    free(self);
    return error;
}

static const struct device_ops readahead_ops = {
    .read = readahead_read,
    .write = layer_refuse_write,
    .flush = layer_flush_nothing,
    .size = readahead_size,
    .forget = readahead_forget,
    .close = readahead_close,
    .remote = true,
};

int readahead_stack(const struct reporter *reporter, struct device **device)
{
    struct readahead *self = malloc(sizeof *self);
    if (self == NULL) {
        report(reporter, "cannot open: %s", error_text(-ENOMEM));
        return -ENOMEM;
    }
    *self = (struct readahead){.device.ops = &readahead_ops,
                               .below = *device,
                               .lock = MUTEX_INITIALIZER,
                               .fetched = PTHREAD_COND_INITIALIZER};
    *device = &self->device;
    return 0;
}
