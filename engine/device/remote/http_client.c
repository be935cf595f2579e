#include "engine/device/remote/http_client.h"

#include <errno.h>
#include <stdlib.h>
#include <strings.h>
#include <time.h>

#include "engine/base/bytes.h"
#include "engine/base/cancellation.h"
#include "engine/base/mutex.h"
#include "engine/base/parallel.h"
#include "engine/device/name.h"
#include "engine/device/remote/http_verdict.h"

enum {
    IDLE_MAX = PARALLEL_LANES_MAX,
    REDIRECTS_MAX = 8,
    FIRST_PAUSE_MILLISECONDS = 100,
    LONGEST_PAUSE_SECONDS = 10,
};

struct http_client {
    const struct libcurl *curl;
    struct http_target target;
    struct reporter reporter;
    struct mutex lock;
    struct http_line idle[IDLE_MAX] GUARDED_BY(lock);
    uint32_t idle_count GUARDED_BY(lock);
    /* Where redirects last led, so that a read stays one request; or NULL. */
    char *moved GUARDED_BY(lock);
};

/* One request, with its redirects and retries. */
struct fetch {
    struct http_client *client;
    const struct http_identity *pinned; /* or NULL */
    const struct http_range *range;
    struct http_line line;
    char *moved;
    struct http_reply reply;
};

static void fetch_begin(struct fetch *fetch)
{
    struct http_client *client = fetch->client;
    mutex_lock(&client->lock);
    if (client->idle_count > 0)
        fetch->line = client->idle[--client->idle_count];
    fetch->moved = client->moved != NULL ? strdup(client->moved) : NULL;
    mutex_unlock(&client->lock);
}

static void fetch_end(struct fetch *fetch)
{
    struct http_client *client = fetch->client;
    mutex_lock(&client->lock);
    const bool kept = client->idle_count < IDLE_MAX;
    if (kept)
        client->idle[client->idle_count++] = fetch->line;
    free(client->moved);
    client->moved = fetch->moved;
    mutex_unlock(&client->lock);
    if (!kept)
        http_line_close(client->curl, &fetch->line);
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
        http_exchange(client->curl, &fetch->line, &client->target, fetch->moved, fetch->range,
                      &fetch->reply);
        const char *next = fetch->reply.location;
        if (next == NULL)
            return http_judge(client->curl, fetch->pinned, fetch->range, &fetch->reply);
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
    if (verdict.error == 0 || verdict.error == -EINTR)
        return verdict;
    free(fetch->moved);
    fetch->moved = NULL;
    return remembered && !verdict.may_pass ? attempt(fetch) : verdict;
}

/* The pause doubles. The clock's noise shortens it by up to half, to spread a crowd of readers. */
static int back_off(uint32_t failures, uint64_t asked_seconds)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    uint64_t pause = min_u64((uint64_t)FIRST_PAUSE_MILLISECONDS << min_u64(failures - 1, 16),
                             LONGEST_PAUSE_SECONDS * 1000);
    pause -= (uint64_t)time.tv_nsec / 1000 % (pause / 2);
    return cancellation_sleep(max_u64(pause, min_u64(asked_seconds, LONGEST_PAUSE_SECONDS) * 1000));
}

static int persist(struct fetch *fetch)
{
    const struct http_client *client = fetch->client;
    struct http_verdict verdict = attempt(fetch);
    uint32_t attempts = 1;
    for (; verdict.may_pass && attempts <= client->target.retries; attempts++) {
        if (back_off(attempts, fetch->reply.retry_after) < 0)
            return -EINTR;
        verdict = attempt(fetch);
    }
    if (verdict.may_pass)
        report(&client->reporter, "%s; gave up after attempt %u", verdict.cause, attempts);
    else if (verdict.error < 0 && verdict.error != -EINTR)
        report(&client->reporter, "%s", verdict.cause);
    fetch->reply.identity.size = verdict.size;
    return verdict.error;
}

/* Gets the start of the range, and takes that off it. */
static int get_part(struct http_client *client, const struct http_identity *pinned,
                    struct http_range *range, struct http_identity *seen)
{
    struct fetch fetch = {.client = client, .pinned = pinned, .range = range};
    fetch_begin(&fetch);
    const int error = persist(&fetch);
    fetch_end(&fetch);
    *seen = fetch.reply.identity;
    range->buffer += fetch.reply.taken;
    range->offset += fetch.reply.taken;
    range->length -= (size_t)fetch.reply.taken;
    return error;
}

int http_client_get(struct http_client *client, const struct http_identity *pinned,
                    struct http_range range)
{
    struct http_identity seen;
    int error = 0;
    while (error == 0 && range.length > 0)
        error = get_part(client, pinned, &range, &seen);
    return error;
}

int http_client_pin(struct http_client *client, struct http_range range, struct http_identity *out)
{
    const int error = get_part(client, NULL, &range, out);
    if (error < 0 || range.offset == out->size)
        return error;
    if (http_version_of(out)[0] == '\0') {
        report(&client->reporter, "the server sends neither ETag nor Last-Modified, so a change of "
                                  "the object would go unnoticed; have it send one");
        return -EOPNOTSUPP;
    }
    range.length = (size_t)min_u64(range.length, out->size - range.offset);
    return http_client_get(client, out, range);
}

int http_client_create(const char *name, const struct reporter *reporter, struct http_client **out)
{
    struct http_client *client = malloc(sizeof *client);
    if (client == NULL) {
        report(reporter, "cannot open: %s", error_text(-ENOMEM));
        return -ENOMEM;
    }
    *client = (struct http_client){
        .curl = libcurl_load(reporter), .reporter = *reporter, .lock = MUTEX_INITIALIZER};
    const int error =
        client->curl != NULL ? http_target_parse(name, reporter, &client->target) : -ELIBACC;
    if (error < 0)
        http_client_destroy(client);
    else
        *out = client;
    return error;
}

void http_client_destroy(struct http_client *client) UNSHARED
{
    if (client == NULL)
        return;
    while (client->idle_count > 0)
        http_line_close(client->curl, &client->idle[--client->idle_count]);
    http_target_release(&client->target);
    mutex_destroy(&client->lock);
    free(client->moved);
    free(client);
}
