/* The settings of one profile, from AWS's shared files "config" and "credentials". */
#ifndef ENGINE_DEVICE_AWS_PROFILE_H
#define ENGINE_DEVICE_AWS_PROFILE_H

#include <stdbool.h>

#include "engine/base/report.h"
#include "engine/device/aws/place.h"

enum aws_setting {
    AWS_KEY_ID, /* the first four belong together, and come from one file */
    AWS_SECRET,
    AWS_TOKEN,
    AWS_OLD_TOKEN,
    AWS_COMMAND,
    AWS_ROLE,
    AWS_SSO_SESSION,
    AWS_SSO_URL,
    AWS_SSO_ACCOUNT,
    AWS_REGION,
    AWS_ENDPOINT,
    AWS_SERVICES,
    AWS_AUTHORITIES,
    AWS_SETTING_COUNT
};

struct aws_profile {
    char *values[AWS_SETTING_COUNT]; /* NULL if absent or empty */
};

/*
 * Of keys and a command, the result has only the one that goes first. With `is_optional`, a missing
 * profile or library and a file that may not be read are no failure. It reports every failure but
 * -ENOMEM. `out` needs releasing either way.
 */
int aws_profile_read(const struct aws_place *place, bool is_optional,
                     const struct reporter *reporter, struct aws_profile *out);
void aws_profile_release(struct aws_profile *profile);

#endif
