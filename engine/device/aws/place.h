/* Which of AWS's profiles is meant, and where its files are. */
#ifndef ENGINE_DEVICE_AWS_PLACE_H
#define ENGINE_DEVICE_AWS_PLACE_H

#include <stdbool.h>

/* The paths are absolute, since a daemon leaves its directory. Each may be NULL. */
struct aws_place {
    char *profile;
    bool is_named; /* by the user, who then expects it to exist and be used */
    char *config;
    char *credentials;
    char *directory; /* the working one */
};

/* From the environment. It fails only with -ENOMEM. `out` needs releasing either way. */
int aws_place_find(struct aws_place *out);
void aws_place_release(struct aws_place *place);

#endif
