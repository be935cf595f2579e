#include "engine/device/remote/rbd_read.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "engine/base/patience.h"
#include "engine/device/remote/library.h"

static struct {
    pthread_once_t once;
    bool loaded;
    typeof(rbd_aio_create_completion) *create_completion;
    typeof(rbd_aio_read) *read;
    typeof(rbd_aio_get_return_value) *get_return_value;
    typeof(rbd_aio_release) *release;
} aio = {.once = PTHREAD_ONCE_INIT};

/* librbd cannot cancel a read, so this has its own bytes, and whoever is last frees it. */
struct flight {
    pthread_mutex_t lock;
    pthread_cond_t landed;
    bool done;
    bool abandoned;
    ssize_t result;
    char bytes[];
};

static void load(void)
{
    char failure[LIBRARY_FAILURE_MAX];
    const struct library_symbol symbols[] = {
        {"rbd_aio_create_completion", &aio.create_completion},
        {"rbd_aio_read", &aio.read},
        {"rbd_aio_get_return_value", &aio.get_return_value},
        {"rbd_aio_release", &aio.release},
        {NULL, NULL},
    };
    aio.loaded = library_load("librbd.so.1", symbols, failure);
}

static void flight_free(struct flight *flight)
{
    pthread_cond_destroy(&flight->landed);
    pthread_mutex_destroy(&flight->lock);
    free(flight);
}

static void on_landing(rbd_completion_t completion, void *context)
{
    struct flight *flight = context;
    const ssize_t result = aio.get_return_value(completion);
    aio.release(completion);
    pthread_mutex_lock(&flight->lock);
    flight->result = result;
    flight->done = true;
    const bool abandoned = flight->abandoned;
    pthread_cond_signal(&flight->landed);
    pthread_mutex_unlock(&flight->lock);
    if (abandoned)
        flight_free(flight);
}

/* False if the caller has given up. The flight is then no longer the caller's. */
static bool await(struct flight *flight)
{
    pthread_mutex_lock(&flight->lock);
    for (int error = 0; error == 0 && !flight->done;)
        error = patience_wait(&flight->landed, &flight->lock);
    const bool done = flight->done;
    flight->abandoned = !done;
    pthread_mutex_unlock(&flight->lock);
    return done;
}

ssize_t rbd_session_read(const struct rbd_session *session, void *buffer, size_t length,
                         uint64_t offset)
{
    pthread_once(&aio.once, load);
    if (!aio.loaded || !patience_is_installed())
        return session->ceph->rbd_read(session->image, offset, length, buffer);
    struct flight *flight = malloc(sizeof *flight + length);
    if (flight == NULL)
        return -ENOMEM;
    *flight =
        (struct flight){.lock = PTHREAD_MUTEX_INITIALIZER, .landed = PTHREAD_COND_INITIALIZER};
    rbd_completion_t completion = NULL;
    ssize_t result = aio.create_completion(flight, on_landing, &completion);
    if (result == 0 &&
        (result = aio.read(session->image, offset, length, flight->bytes, completion)) < 0)
        aio.release(completion);
    if (result == 0) {
        if (!await(flight))
            return -EINTR;
        result = flight->result;
    }
    if (result > 0)
        memcpy(buffer, flight->bytes, (size_t)result);
    flight_free(flight);
    return result;
}
