#include "engine/device/remote/rbd_read.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "engine/base/cancellation.h"
#include "engine/base/mutex.h"

/* librbd cannot cancel a read, so this has its own bytes, and whoever is last frees it. */
struct request {
    const struct libceph *ceph;
    struct mutex lock;
    pthread_cond_t completed;
    bool done GUARDED_BY(lock);
    bool abandoned GUARDED_BY(lock);
    ssize_t result; /* is set before `done`, and read after it */
    char bytes[];
};

static void request_free(struct request *request)
{
    pthread_cond_destroy(&request->completed);
    mutex_destroy(&request->lock);
    free(request);
}

static void on_completion(rbd_completion_t completion, void *context)
{
    struct request *request = context;
    const ssize_t result = request->ceph->rbd_aio_get_return_value(completion);
    request->ceph->rbd_aio_release(completion);
    mutex_lock(&request->lock);
    request->result = result;
    request->done = true;
    const bool abandoned = request->abandoned;
    pthread_cond_signal(&request->completed);
    mutex_unlock(&request->lock);
    if (abandoned)
        request_free(request);
}

/* False if the caller has given up. The request is then no longer the caller's. */
static bool await(struct request *request)
{
    mutex_lock(&request->lock);
    for (int error = 0; error == 0 && !request->done;)
        error = cancellation_wait(&request->completed, &request->lock);
    const bool done = request->done;
    request->abandoned = !done;
    mutex_unlock(&request->lock);
    return done;
}

ssize_t rbd_session_read(const struct rbd_session *session, void *buffer, size_t length,
                         uint64_t offset)
{
    if (!cancellation_is_installed())
        return session->ceph->rbd_read(session->image, offset, length, buffer);
    struct request *request = malloc(sizeof *request + length);
    if (request == NULL)
        return -ENOMEM;
    *request = (struct request){
        .ceph = session->ceph, .lock = MUTEX_INITIALIZER, .completed = PTHREAD_COND_INITIALIZER};
    rbd_completion_t completion = NULL;
    ssize_t result = request->ceph->rbd_aio_create_completion(request, on_completion, &completion);
    if (result == 0 && (result = request->ceph->rbd_aio_read(session->image, offset, length,
                                                             request->bytes, completion)) < 0)
        request->ceph->rbd_aio_release(completion);
    if (result == 0) {
        if (!await(request))
            return -EINTR;
        result = request->result;
    }
    if (result > 0)
        memcpy(buffer, request->bytes, (size_t)result);
    request_free(request);
    return result;
}
