#include "engine/device/remote/http_client.h"

#include <errno.h>
#include <stdlib.h>
#include <strings.h>
#include <time.h>

#include "engine/base/bytes.h"
#include "engine/base/cancellation.h"
#include "engine/base/clock.h"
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
    struct aws_keys keys;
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
    aws_keys_release(&fetch->keys);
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
        http_exchange(client->curl, &fetch->line, &client->target, &fetch->keys, fetch->moved,
                      fetch->range, &fetch->reply);
        /* S3 names the region also in refusals that have another cause. */
        if (client->target.region != NULL &&
            strcmp(fetch->reply.region, client->target.region) == 0)
            fetch->reply.region[0] = '\0';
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
static struct http_verdict ask(struct fetch *fetch)
{
    const bool remembered = fetch->moved != NULL;
    const struct http_verdict verdict = follow(fetch);
    if (verdict.error == 0 || verdict.error == -EINTR)
        return verdict;
    free(fetch->moved);
    fetch->moved = NULL;
    return remembered && !verdict.may_pass ? ask(fetch) : verdict;
}

/* Only the first request may change the target, since no other thread has the client yet. */
static struct http_verdict ask_in_region(struct fetch *fetch)
{
    const struct http_verdict verdict = ask(fetch);
    const bool is_misplaced = fetch->reply.status == 301 || fetch->reply.status == 400;
    return fetch->pinned == NULL && is_misplaced && verdict.error != -EINTR &&
                   http_target_move(&fetch->client->target, fetch->reply.region)
               ? ask(fetch)
               : verdict;
}

static struct http_verdict ask_with_keys(struct fetch *fetch)
{
    char cause[AWS_CAUSE_MAX];
    aws_keys_release(&fetch->keys);
    const int error = aws_keyring_take(fetch->client->target.keyring, &fetch->keys, cause);
    if (error == -EINTR)
        return (struct http_verdict){.error = error};
    if (error == 0)
        return ask_in_region(fetch);
    struct http_verdict verdict = http_failure(-EACCES, error == -EAGAIN, "%s", cause);
    verdict.blame = HTTP_KEYS_DOUBTED;
    return verdict;
}

/* Keys that worked before, or that have expired, are replaced once and tried again at once. */
static struct http_verdict ask_with_renewal(struct fetch *fetch)
{
    struct aws_keyring *keyring = fetch->client->target.keyring;
    struct http_verdict verdict = ask_with_keys(fetch);
    if (verdict.blame == HTTP_KEYS_BLAMELESS || fetch->keys.id == NULL)
        return verdict;
    const bool is_open = fetch->pinned != NULL;
    const bool has_expired = verdict.blame == HTTP_KEYS_EXPIRED ||
                             time(NULL) >= fetch->keys.expires ||
                             (is_open && fetch->keys.token != NULL && fetch->reply.status == 400);
    if (!is_open && !has_expired)
        return verdict;
    char cause[AWS_CAUSE_MAX];
    const int error = aws_keyring_replace(keyring, &fetch->keys, cause);
    if (error == -EINTR)
        return (struct http_verdict){.error = error};
    if (error == 0) {
        verdict = ask_with_keys(fetch);
        if (verdict.blame != HTTP_KEYS_BLAMELESS) {
            aws_keyring_pause(keyring);
            verdict.may_pass = is_open && has_expired;
        }
    } else if (has_expired) {
        verdict = http_failure(-EACCES, is_open && error == -EAGAIN,
                               "the keys have expired (HTTP %u); %s", fetch->reply.status, cause);
        verdict.blame = HTTP_KEYS_EXPIRED;
    }
    return verdict;
}

/* A public object can be read whatever is wrong with the keys of the default profile. */
static struct http_verdict attempt(struct fetch *fetch)
{
    struct aws_keyring *keyring = fetch->client->target.keyring;
    if (keyring == NULL)
        return ask(fetch);
    struct http_verdict verdict = ask_with_renewal(fetch);
    if (verdict.error == -EACCES && verdict.blame == HTTP_KEYS_BLAMELESS && fetch->keys.id == NULL)
        return http_failure(-EACCES, false,
                            "%s; the request had no keys, so set AWS_PROFILE, or "
                            "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
                            verdict.cause);
    if (verdict.blame == HTTP_KEYS_BLAMELESS || !aws_keyring_is_optional(keyring))
        return verdict;
    aws_keys_release(&fetch->keys);
    const struct http_verdict anonymous = ask_in_region(fetch);
    if (anonymous.error == 0)
        aws_keyring_empty(keyring);
    verdict.may_pass |= anonymous.may_pass;
    return anonymous.error == 0 || anonymous.error == -EINTR ? anonymous : verdict;
}

/* The pause doubles. The clock's noise shortens it by up to half, to spread a crowd of readers. */
static int back_off(uint32_t failures, uint64_t asked_seconds)
{
    uint64_t pause = min_u64((uint64_t)FIRST_PAUSE_MILLISECONDS << min_u64(failures - 1, 16),
                             LONGEST_PAUSE_SECONDS * 1000);
    pause -= clock_nanoseconds() / 1000 % (pause / 2);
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
