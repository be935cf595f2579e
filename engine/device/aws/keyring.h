/* Holds the keys of one image and renews them, once for all threads. It starts none of its own. */
#ifndef ENGINE_DEVICE_AWS_KEYRING_H
#define ENGINE_DEVICE_AWS_KEYRING_H

#include "engine/device/aws/keys.h"
#include "engine/device/aws/place.h"

enum {
    AWS_CAUSE_MAX = 512
};

struct aws_keyring;

/*
 * Takes over `place` and `fixed`, unless it fails with -ENOMEM. If `fixed` has keys they stay for
 * good. Otherwise the profile is read when keys are first taken.
 */
int aws_keyring_create(struct aws_place *place, struct aws_keys *fixed, uint32_t timeout_seconds,
                       struct aws_keyring **out);
void aws_keyring_destroy(struct aws_keyring *ring);

/*
 * Gives a copy, after renewing keys that expire soon. If that fails it gives the old ones, for the
 * server to judge. Otherwise `cause` explains a failure, of which -EAGAIN may pass. `out` needs
 * releasing either way.
 */
int aws_keyring_take(struct aws_keyring *ring, struct aws_keys *out, char cause[AWS_CAUSE_MAX]);

/*
 * Returns 0 once the ring has other keys than those that the server has refused. Otherwise `cause`
 * says why it has none, and -EAGAIN that it may have some soon.
 */
int aws_keyring_replace(struct aws_keyring *ring, const struct aws_keys *refused,
                        char cause[AWS_CAUSE_MAX]);
/* New keys were refused too, so the command should not run again at once. */
void aws_keyring_pause(struct aws_keyring *ring);

/* Whether the keys are only those of the default profile, which nobody has asked for. */
bool aws_keyring_is_optional(struct aws_keyring *ring);
/* From now on it gives no keys. */
void aws_keyring_empty(struct aws_keyring *ring);

#endif
