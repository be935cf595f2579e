#include "engine/device/aws/keyring.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "engine/base/bytes.h"
#include "engine/base/cancellation.h"
#include "engine/base/clock.h"
#include "engine/device/aws/process.h"
#include "engine/device/aws/profile.h"

enum {
    MARGIN_SECONDS = 15 * 60,
    PAUSE_MILLISECONDS = 1000, /* after a run of the command that brought nothing */
};

/* What one look at the profile came to. */
struct outcome {
    int error;
    bool has_command;
    char cause[AWS_CAUSE_MAX];
};

struct aws_keyring {
    struct aws_place place;
    uint32_t timeout_seconds;
    struct mutex lock;
    pthread_cond_t renewed;
    struct aws_keys keys GUARDED_BY(lock);
    bool is_fixed GUARDED_BY(lock);
    bool is_renewing GUARDED_BY(lock);
    int64_t renew_at GUARDED_BY(lock);
    uint64_t paused_until GUARDED_BY(lock); /* by clock_milliseconds() */
    struct outcome last GUARDED_BY(lock);
};

static void keep_cause(void *context, const char *line)
{
    (void)snprintf(context, AWS_CAUSE_MAX, "%s", line);
}

static int take_written_keys(const char *profile, char *const *values,
                             const struct reporter *reporter, struct aws_keys *out)
{
    const char *token = values[values[AWS_OLD_TOKEN] != NULL ? AWS_OLD_TOKEN : AWS_TOKEN];
    const bool has_keys = values[AWS_KEY_ID] != NULL;
    const bool has_sso = values[AWS_SSO_SESSION] != NULL || values[AWS_SSO_URL] != NULL ||
                         values[AWS_SSO_ACCOUNT] != NULL;
    if (has_keys != (values[AWS_SECRET] != NULL)) {
        report(reporter,
               "AWS profile '%s' needs both aws_access_key_id and aws_secret_access_key, in one "
               "file",
               profile);
        return -EINVAL;
    }
    /* Beside a role, keys without a token are those that assume it, and are someone else's. */
    if (values[AWS_ROLE] != NULL ? !has_keys || token == NULL : has_sso && !has_keys) {
        report(reporter,
               "AWS profile '%s' uses %s, which needs AWS CLI 2; add a profile with "
               "\"credential_process = aws configure export-credentials --profile %s\", and name "
               "that one in AWS_PROFILE",
               profile, values[AWS_ROLE] != NULL ? "a role" : "single sign-on", profile);
        return -EINVAL;
    }
    return aws_keys_make(values[AWS_KEY_ID], values[AWS_SECRET], has_keys ? token : NULL, out);
}

static struct outcome look_for_keys(const struct aws_keyring *ring, struct aws_keys *out)
{
    struct outcome outcome = {0};
    const struct reporter reporter = {keep_cause, outcome.cause};
    struct aws_profile profile;
    int error = aws_profile_read(&ring->place, false, &reporter, &profile);
    outcome.has_command = profile.values[AWS_COMMAND] != NULL;
    if (error == 0 && outcome.has_command)
        error = aws_process_ask(&ring->place, profile.values[AWS_COMMAND], ring->timeout_seconds,
                                &reporter, out);
    else if (error == 0)
        error = take_written_keys(ring->place.profile, profile.values, &reporter, out);
    aws_profile_release(&profile);
    if (error == -ENOMEM)
        report(&reporter, "%s", error_text(error));
    outcome.error = error;
    return outcome;
}

/* Each try that brings nothing halves the time that is left. At the end a refusal is awaited. */
static int64_t next_renewal(int64_t expires)
{
    const int64_t now = time(NULL);
    if (expires == AWS_NEVER || expires <= now)
        return AWS_NEVER;
    return expires - (int64_t)min_u64((uint64_t)(expires - now) / 2, MARGIN_SECONDS);
}

static void pause_command(struct aws_keyring *ring) REQUIRES(ring->lock)
{
    if (ring->last.has_command)
        ring->paused_until = clock_milliseconds() + PAUSE_MILLISECONDS;
}

/* Returns 0 or -EINTR, after which the next thread starts afresh. */
static int renew(struct aws_keyring *ring) REQUIRES(ring->lock)
{
    if (clock_milliseconds() < ring->paused_until)
        return 0;
    struct aws_keys keys = {0};
    ring->is_renewing = true;
    mutex_unlock(&ring->lock);
    const struct outcome outcome = look_for_keys(ring, &keys);
    mutex_lock(&ring->lock);
    ring->is_renewing = false;
    pthread_cond_broadcast(&ring->renewed);
    if (outcome.error == -EINTR || ring->is_fixed) { /* it may have been emptied meanwhile */
        aws_keys_release(&keys);
        return outcome.error == -EINTR ? -EINTR : 0;
    }
    ring->last = outcome;
    if (outcome.error < 0 || aws_keys_equal(&keys, &ring->keys))
        pause_command(ring);
    /* A file that is being written may have no keys for a moment. */
    if (outcome.error == 0 && keys.id != NULL) {
        aws_keys_release(&ring->keys);
        ring->keys = keys;
    } else {
        aws_keys_release(&keys);
    }
    if (outcome.error == 0 || ring->keys.id != NULL)
        ring->renew_at = next_renewal(ring->keys.expires);
    return 0;
}

int aws_keyring_take(struct aws_keyring *ring, struct aws_keys *out, char cause[AWS_CAUSE_MAX])
{
    int error = 0;
    *out = (struct aws_keys){0};
    mutex_lock(&ring->lock);
    while (error == 0 && ring->is_renewing &&
           (ring->keys.id == NULL || time(NULL) >= ring->keys.expires))
        error = cancellation_wait(&ring->renewed, &ring->lock);
    if (error == 0 && !ring->is_fixed && !ring->is_renewing && time(NULL) >= ring->renew_at)
        error = renew(ring);
    if (error == 0 && ring->keys.id == NULL && ring->last.error < 0) {
        error = ring->last.error;
        keep_cause(cause, ring->last.cause);
    } else if (error == 0 && aws_keys_copy(&ring->keys, out) < 0) {
        error = -ENOMEM;
        keep_cause(cause, error_text(error));
    }
    mutex_unlock(&ring->lock);
    return error;
}

static int explain_old_keys(struct aws_keyring *ring, char cause[AWS_CAUSE_MAX])
    REQUIRES(ring->lock)
{
    const struct reporter reporter = {keep_cause, cause};
    if (ring->is_fixed) {
        report(&reporter, "keys in the environment cannot be renewed, so set new ones and start "
                          "again, or use a profile with credential_process");
        return -EKEYEXPIRED;
    }
    if (ring->last.error < 0)
        report(&reporter, "%s", ring->last.cause);
    else
        report(&reporter, "AWS profile '%s' gives no newer ones, so %s", ring->place.profile,
               ring->last.has_command ? "check its credential_process" : "write them into it");
    return ring->last.error == -ETIMEDOUT ? -ETIMEDOUT : -EAGAIN;
}

int aws_keyring_replace(struct aws_keyring *ring, const struct aws_keys *refused,
                        char cause[AWS_CAUSE_MAX])
{
    int error = 0;
    mutex_lock(&ring->lock);
    while (error == 0 && ring->is_renewing && aws_keys_equal(refused, &ring->keys))
        error = cancellation_wait(&ring->renewed, &ring->lock);
    if (error == 0 && !ring->is_fixed && aws_keys_equal(refused, &ring->keys))
        error = renew(ring);
    if (error == 0 && aws_keys_equal(refused, &ring->keys))
        error = explain_old_keys(ring, cause);
    mutex_unlock(&ring->lock);
    return error;
}

void aws_keyring_pause(struct aws_keyring *ring)
{
    mutex_lock(&ring->lock);
    pause_command(ring);
    mutex_unlock(&ring->lock);
}

bool aws_keyring_is_optional(struct aws_keyring *ring)
{
    mutex_lock(&ring->lock);
    const bool is_optional = !ring->is_fixed && !ring->place.is_named;
    mutex_unlock(&ring->lock);
    return is_optional;
}

void aws_keyring_empty(struct aws_keyring *ring)
{
    mutex_lock(&ring->lock);
    aws_keys_release(&ring->keys);
    ring->is_fixed = true;
    ring->last = (struct outcome){0};
    mutex_unlock(&ring->lock);
}

int aws_keyring_create(struct aws_place *place, struct aws_keys *fixed, uint32_t timeout_seconds,
                       struct aws_keyring **out)
{
    struct aws_keyring *ring = malloc(sizeof *ring);
    if (ring == NULL)
        return -ENOMEM;
    *ring = (struct aws_keyring){.place = *place,
                                 .timeout_seconds = timeout_seconds,
                                 .lock = MUTEX_INITIALIZER,
                                 .renewed = PTHREAD_COND_INITIALIZER,
                                 .keys = *fixed,
                                 .is_fixed = fixed->id != NULL};
    *place = (struct aws_place){0};
    *fixed = (struct aws_keys){0};
    *out = ring;
    return 0;
}

void aws_keyring_destroy(struct aws_keyring *ring) UNSHARED
{
    if (ring == NULL)
        return;
    aws_keys_release(&ring->keys);
    aws_place_release(&ring->place);
    pthread_cond_destroy(&ring->renewed);
    mutex_destroy(&ring->lock);
    free(ring);
}
