/*
 * An attempt is due whenever the number of files reaches a power of two, so all of the attempts'
 * scans together cost each file a constant amount, and nothing about them needs to be stored.
 *
 * A volume tries until it has a dictionary. While it is small it also tries for a better one, and
 * stores its files again, since the first few files can pay only for a short dictionary.
 */
#include "fs/volume/training/learner.h"

#include <signal.h>
#include <stdlib.h>

#include "engine/base/thread_pool.h"
#include "fs/volume/contents/dictionary.h"
#include "fs/volume/training/retrain.h"
#include "fs/volume/training/trainer.h"

enum {
    FIRST_FILES = 1024,
    SMALL_FILES = 1 << 16, /* a volume with fewer is small */
};

struct learner {
    struct volume *volume;
    bool foreground;
    _Atomic uint64_t due; /* a number of files */
    _Atomic bool stopping;
    _Atomic bool closing;

    struct mutex lock;
    pthread_cond_t idle;
    bool working GUARDED_BY(lock);
    bool suspended GUARDED_BY(lock);
    struct thread_pool pool GUARDED_BY(lock);
};

static uint64_t files_of(const struct learner *learner)
{
    return store_register(learner->volume->store, REGISTER_FILES);
}

static uint64_t next_due(uint64_t files)
{
    uint64_t due = FIRST_FILES;
    while (due <= files && due <= QUANTITY_MAX)
        due *= 2;
    return due;
}

int learner_create(struct volume *volume, bool foreground)
{
    struct learner *learner = volume->learner = malloc(sizeof *learner);
    if (learner == NULL)
        return -ENOMEM;
    *learner = (struct learner){.volume = volume,
                                .foreground = foreground,
                                .lock = MUTEX_INITIALIZER,
                                .idle = PTHREAD_COND_INITIALIZER};
    learner->due = next_due(files_of(learner));
    return 0;
}

static bool is_wanted(const struct learner *learner, uint64_t files)
{
    const struct volume *volume = learner->volume;
    const size_t length = dictionary_current(volume).length;
    return volume->packs && !volume->loaded &&
           (length == 0 || (files < SMALL_FILES && length < TRAINER_DICTIONARY_BYTES / 2));
}

static bool may_go_on(void *context)
{
    const struct learner *learner = context;
    return !learner->stopping && !(learner->closing && learner->due > 2 * (uint64_t)SMALL_FILES);
}

/* A failure costs only space, and damage is reported where it is met. */
static void attempt(struct learner *learner)
{
    const struct retraining job = {learner->volume, may_go_on, learner};
    const uint64_t files = files_of(learner);
    learner->due = next_due(files);
    if (is_wanted(learner, files) && retrain_dictionary(&job) > 0 && files < SMALL_FILES &&
        retrain_recompress(&job, false) == 0)
        (void)dictionary_retire(learner->volume, may_go_on, learner);
}

static void *work(void *context)
{
    struct learner *learner = context;
    for (bool more = true; more;) {
        attempt(learner);
        mutex_lock(&learner->lock);
        more = learner->working = may_go_on(learner) && files_of(learner) >= learner->due;
        pthread_cond_broadcast(&learner->idle);
        mutex_unlock(&learner->lock);
    }
    return NULL;
}

/* The thread blocks all signals, which belong to the program. */
static void start_thread(struct learner *learner) REQUIRES(learner->lock)
{
    sigset_t all;
    sigset_t before;
    thread_pool_join(&learner->pool);
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &before);
    thread_pool_start(&learner->pool, 1, work, learner);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
}

void learner_note_file(struct volume *volume)
{
    struct learner *learner = volume->learner;
    const uint64_t files = files_of(learner);
    if (files < learner->due)
        return;
    mutex_lock(&learner->lock);
    bool starts = !learner->working && !learner->suspended;
    if (starts && is_wanted(learner, files) && !learner->foreground) {
        start_thread(learner);
        learner->working = learner->pool.count > 0;
    }
    if (starts && !learner->working)
        learner->due = next_due(files);
    starts = starts && learner->foreground;
    learner->working |= starts;
    mutex_unlock(&learner->lock);
    if (starts)
        work(learner);
}

static void wait_until_idle(struct learner *learner) REQUIRES(learner->lock)
{
    while (learner->working)
        mutex_wait(&learner->lock, &learner->idle);
    thread_pool_join(&learner->pool);
}

int learner_suspend(struct volume *volume)
{
    struct learner *learner = volume->learner;
    mutex_lock(&learner->lock);
    const bool busy = learner->suspended;
    if (!busy) {
        learner->suspended = true;
        learner->stopping = true;
        wait_until_idle(learner);
        learner->stopping = false;
    }
    mutex_unlock(&learner->lock);
    return busy ? -EBUSY : 0;
}

void learner_resume(struct volume *volume)
{
    struct learner *learner = volume->learner;
    mutex_lock(&learner->lock);
    learner->suspended = false;
    mutex_unlock(&learner->lock);
}

void learner_destroy(struct volume *volume, bool patient)
{
    struct learner *learner = volume->learner;
    if (learner == NULL)
        return;
    learner->closing = true;
    learner->stopping = !patient;
    mutex_lock(&learner->lock);
    wait_until_idle(learner);
    mutex_unlock(&learner->lock);
    pthread_cond_destroy(&learner->idle);
    mutex_destroy(&learner->lock);
    free(learner);
    volume->learner = NULL;
}
