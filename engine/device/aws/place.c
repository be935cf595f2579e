#include "engine/device/aws/place.h"

#include <pwd.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <unistd.h>

#include "engine/device/aws/text.h"

enum {
    PASSWD_ENTRY_MAX = 16 << 10
};

/* systemd and cron may set no HOME. */
static int locate(const char *path, const char *directory, char **out)
{
    const char *home = "";
    struct passwd user;
    struct passwd *found = NULL;
    char entry[PASSWD_ENTRY_MAX];
    if (strncmp(path, "~/", 2) == 0) {
        path++;
        home = text_of_variable("HOME", NULL);
    }
    if (home == NULL) {
        if (getpwuid_r(getuid(), &user, entry, sizeof entry, &found) != 0 || found == NULL)
            return 0;
        home = user.pw_dir;
    }
    if ((home[0] != '\0' ? home : path)[0] == '/')
        return text_compose(out, "%s%s", home, path);
    return directory != NULL ? text_compose(out, "%s/%s%s", directory, home, path) : 0;
}

int aws_place_find(struct aws_place *out)
{
    const char *profile = text_of_variable("AWS_PROFILE", "AWS_DEFAULT_PROFILE");
    const char *config = text_of_variable("AWS_CONFIG_FILE", NULL);
    const char *credentials = text_of_variable("AWS_SHARED_CREDENTIALS_FILE", NULL);
    *out = (struct aws_place){.is_named = profile != NULL, .directory = getcwd(NULL, 0)};
    int error = text_compose(&out->profile, "%s", profile != NULL ? profile : "default");
    /* A file can name a command, which a setuid program must not run for its caller. */
    if (error < 0 || getauxval(AT_SECURE) != 0)
        return error;
    error = locate(config != NULL ? config : "~/.aws/config", out->directory, &out->config);
    if (error == 0)
        error = locate(credentials != NULL ? credentials : "~/.aws/credentials", out->directory,
                       &out->credentials);
    return error;
}

void aws_place_release(struct aws_place *place)
{
    free(place->profile);
    free(place->config);
    free(place->credentials);
    free(place->directory);
    *place = (struct aws_place){0};
}
