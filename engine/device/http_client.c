#include "engine/device/http_client.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <strings.h>
#include <time.h>
#include <unistd.h>

#include "engine/base/bytes.h"
#include "engine/device/http_verdict.h"
#include "engine/device/name.h"

enum {
    IDLE_MAX = 64,
    REDIRECTS_MAX = 8,
    FIRST_PAUSE_MILLISECONDS = 100,
    LONGEST_PAUSE_SECONDS = 10,
};

struct http_client {
    const struct libcurl *curl;
    struct http_target target;
    struct reporter reporter;
    pthread_mutex_t lock; /* for the rest */
    CURL *idle[IDLE_MAX]; /* each keeps its connections open */
    uint32_t idle_count;
    char *moved; /* where redirects last led, so that a read stays one request; or NULL */
};

/* One call of http_client_get(). */
struct fetch {
    struct http_client *client;
    const struct http_range *range;
    CURL *handle;
    char *moved;
    struct http_reply reply;
};

static int fetch_begin(struct fetch *fetch)
{
    struct http_client *client = fetch->client;
    pthread_mutex_lock(&client->lock);
    fetch->handle = client->idle_count > 0 ? client->idle[--client->idle_count] : NULL;
    fetch->moved = client->moved != NULL ? strdup(client->moved) : NULL;
    pthread_mutex_unlock(&client->lock);
    if (fetch->handle == NULL)
        fetch->handle = client->curl->easy_init();
    return fetch->handle != NULL ? 0 : -ENOMEM;
}

static void fetch_end(struct fetch *fetch)
{
    struct http_client *client = fetch->client;
    pthread_mutex_lock(&client->lock);
    const bool kept = fetch->handle != NULL && client->idle_count < IDLE_MAX;
    if (kept)
        client->idle[client->idle_count++] = fetch->handle;
    free(client->moved);
    client->moved = fetch->moved;
    pthread_mutex_unlock(&client->lock);
    if (!kept)
        client->curl->easy_cleanup(fetch->handle);
}

static bool is_secure(const char *url)
{
    return strncasecmp(url, "https:", strlen("https:")) == 0;
}

/* libcurl could follow redirects, but would send the session token along. */
static struct http_verdict follow(struct fetch *fetch)
{
    const struct http_client *client = fetch->client;
    for (uint32_t hops = 0; hops <= REDIRECTS_MAX; hops++) {
        http_exchange(client->curl, fetch->handle, &client->target, fetch->moved, fetch->range,
                      &fetch->reply);
        const char *next = fetch->reply.location;
        if (next == NULL)
            return http_judge(client->curl, fetch->range, &fetch->reply);
        if (device_kind_of(next) != DEVICE_HTTP)
            return http_failure(-EPROTO, false, "the server redirects to what is not HTTP");
        if (is_secure(fetch->moved != NULL ? fetch->moved : client->target.url) && !is_secure(next))
            return http_failure(-EPROTO, false, "the server redirects from HTTPS to plain HTTP");
        free(fetch->moved);
        fetch->moved = strdup(next);
        if (fetch->moved == NULL)
            return http_failure(-ENOMEM, false, "%s", error_text(-ENOMEM));
    }
    return http_failure(-ELOOP, false, "the server redirects more than %d times", REDIRECTS_MAX);
}

/* The address that a redirect gave may have expired, so after a failure the target is asked. */
static struct http_verdict attempt(struct fetch *fetch)
{
    const bool remembered = fetch->moved != NULL;
    const struct http_verdict verdict = follow(fetch);
    if (verdict.error == 0)
        return verdict;
    free(fetch->moved);
    fetch->moved = NULL;
    return remembered && !verdict.may_pass ? attempt(fetch) : verdict;
}

/* The pause doubles. The clock's noise shortens it by up to half, to spread a crowd of readers. */
static void back_off(uint32_t failures, uint64_t asked_seconds)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    uint64_t pause = min_u64((uint64_t)FIRST_PAUSE_MILLISECONDS << min_u64(failures - 1, 16),
                             LONGEST_PAUSE_SECONDS * 1000);
    pause -= (uint64_t)time.tv_nsec / 1000 % (pause / 2);
    pause = max_u64(pause, min_u64(asked_seconds, LONGEST_PAUSE_SECONDS) * 1000);
    time = (struct timespec){(time_t)(pause / 1000), (int32_t)(pause % 1000 * 1000000)};
    (void)TEMP_FAILURE_RETRY(nanosleep(&time, &time));
}

static int persist(struct fetch *fetch, struct http_identity *out)
{
    const struct http_client *client = fetch->client;
    const struct http_reply *reply = &fetch->reply;
    struct http_verdict verdict = attempt(fetch);
    uint32_t attempts = 1;
    for (; verdict.may_pass && attempts <= client->target.retries; attempts++) {
        back_off(attempts, reply->retry_after);
        verdict = attempt(fetch);
    }
    if (verdict.may_pass)
        report(&client->reporter, "%s; gave up after attempt %u", verdict.cause, attempts);
    else if (verdict.error < 0)
        report(&client->reporter, "%s", verdict.cause);
    *out = (struct http_identity){.size = verdict.size};
    slice_copy(out->version,
               slice_of_string(reply->etag[0] != '\0' ? reply->etag : reply->modified));
    return verdict.error;
}

int http_client_get(struct http_client *client, const struct http_range *range,
                    struct http_identity *out)
{
    struct fetch fetch = {.client = client, .range = range};
    int error = fetch_begin(&fetch);
    if (error == 0)
        error = persist(&fetch, out);
    else
        report(&client->reporter, "cannot make a request: %s", error_text(error));
    fetch_end(&fetch);
    return error;
}

int http_client_create(const char *name, const struct reporter *reporter, struct http_client **out)
{
    struct http_client *client = malloc(sizeof *client);
    if (client == NULL) {
        report(reporter, "cannot open: %s", error_text(-ENOMEM));
        return -ENOMEM;
    }
    *client = (struct http_client){
        .curl = libcurl_load(reporter), .reporter = *reporter, .lock = PTHREAD_MUTEX_INITIALIZER};
    const int error =
        client->curl != NULL ? http_target_parse(name, reporter, &client->target) : -ELIBACC;
    if (error < 0)
        http_client_destroy(client);
    else
        *out = client;
    return error;
}

void http_client_destroy(struct http_client *client)
{
    if (client == NULL)
        return;
    while (client->idle_count > 0)
        client->curl->easy_cleanup(client->idle[--client->idle_count]);
    http_target_release(&client->target);
    pthread_mutex_destroy(&client->lock);
    free(client->moved);
    free(client);
}
