#include "engine/device/aws/profile.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>

#include "engine/device/aws/ini.h"
#include "engine/device/aws/text.h"

static const char *const names[AWS_SETTING_COUNT] = {
    [AWS_KEY_ID] = "aws_access_key_id",   [AWS_SECRET] = "aws_secret_access_key",
    [AWS_TOKEN] = "aws_session_token",    [AWS_OLD_TOKEN] = "aws_security_token",
    [AWS_COMMAND] = "credential_process", [AWS_ROLE] = "role_arn",
    [AWS_SSO_SESSION] = "sso_session",    [AWS_SSO_URL] = "sso_start_url",
    [AWS_SSO_ACCOUNT] = "sso_account_id", [AWS_REGION] = "region",
    [AWS_ENDPOINT] = "endpoint_url",      [AWS_SERVICES] = "services",
    [AWS_AUTHORITIES] = "ca_bundle",
};

/* The search for one section of one file. */
struct search {
    const char *path;
    const char *kind; /* the word before the name in the heading, or NULL */
    const char *name;
    bool is_optional;
    const struct reporter *reporter;
    const struct inih *inih;
    bool has_heading;
    bool is_inside;
    bool is_found;
    struct aws_profile section;
    const char *fault; /* never quotes the file, whose lines hold keys */
};

static bool is_kind(const struct search *search, const char *kind)
{
    return search->kind != NULL && strcmp(search->kind, kind) == 0;
}

/* Of two sections with one name the later counts, so that the keys of the two never mix. */
static int on_heading(struct search *search, const char *heading)
{
    char **words = NULL;
    const int error = search->kind != NULL ? text_split(heading, &words) : 0;
    if (error == -ENOMEM)
        return error;
    const bool may_be_bare =
        search->kind == NULL || (is_kind(search, "profile") && strcmp(heading, "default") == 0);
    search->has_heading = true;
    search->is_inside = may_be_bare ? strcmp(heading, search->name) == 0
                                    : words != NULL && words[0] != NULL && words[1] != NULL &&
                                          words[2] == NULL && is_kind(search, words[0]) &&
                                          strcmp(words[1], search->name) == 0;
    free(words);
    search->is_found |= search->is_inside;
    if (search->is_inside)
        aws_profile_release(&search->section);
    return 0;
}

static size_t length_before_comment(const char *value)
{
    for (size_t at = strcspn(value, " \t");; at += strcspn(value + at, " \t")) {
        const size_t end = at;
        at += strspn(value + at, " \t");
        if (value[at] == '\0' || value[at] == '#' || value[at] == ';')
            return end;
    }
}

static int fail(struct search *search, const char *fault)
{
    search->fault = fault;
    return -EBADMSG;
}

static int keep_setting(void *context, const char *name, const char *value)
{
    struct search *search = context;
    size_t setting = 0;
    while (setting < AWS_SETTING_COUNT && strcasecmp(name, names[setting]) != 0)
        setting++;
    if (setting == AWS_SETTING_COUNT || value == NULL || value[0] == '\0')
        return 0;
    char **kept = &search->section.values[setting];
    if (*kept != NULL)
        return fail(search, "repeats a setting of its section; remove one of the two");
    if (setting != AWS_COMMAND && strchr(value, '\n') != NULL)
        return fail(search, "is continued by an indented line; remove that line's indentation");
    /* Some of AWS's tools allow a comment after a value. These two may hold what looks like one. */
    const bool is_whole = setting == AWS_COMMAND || setting == AWS_SECRET;
    const size_t length = is_whole ? strlen(value) : length_before_comment(value);
    /* Values that are pasted from a shell's variables bring their quotes along. */
    const bool is_quoted = setting != AWS_COMMAND && length > 2 && value[0] == value[length - 1] &&
                           (value[0] == '"' || value[0] == '\'');
    *kept = is_quoted ? strndup(value + 1, length - 2) : strndup(value, length);
    return *kept != NULL ? 0 : -ENOMEM;
}

static int on_entry(void *context, const char *name, const char *value)
{
    struct search *search = context;
    uint32_t line = 0;
    if (value == NULL)
        return on_heading(search, name);
    if (!search->has_heading)
        return fail(search, "comes before any section; put a line such as [default] above it");
    if (!search->is_inside)
        return 0;
    if (!is_kind(search, "services"))
        return keep_setting(search, name, value);
    return strcasecmp(name, "s3") == 0 ? ini_visit(search->inih, value, keep_setting, search, &line)
                                       : 0;
}

/* As for AWS's tools, what is no regular file counts as absent. `out` then stays NULL. */
static int read_text(const struct search *search, char **out)
{
    struct stat status;
    if (search->path == NULL || stat(search->path, &status) != 0 || !S_ISREG(status.st_mode))
        return 0;
    FILE *file = fopen(search->path, "re");
    size_t capacity = 0;
    const ssize_t length = file != NULL ? getdelim(out, &capacity, '\0', file) : -1;
    const int error = length < 0 && (file == NULL || !feof(file)) ? -errno : 0;
    if (file != NULL)
        (void)fclose(file);
    if (length > 0 && (*out)[length - 1] == '\0') {
        report(search->reporter, "%s is not plain text; save it as UTF-8", search->path);
        return -EINVAL;
    }
    if (length < 0) {
        free(*out);
        *out = NULL;
    }
    if (error == 0 || search->is_optional)
        return 0;
    report(search->reporter, "cannot read %s: %s", search->path, error_text(error));
    return -EINVAL;
}

static int search_file(struct search *search)
{
    char *text = NULL;
    uint32_t line = 0;
    int error = read_text(search, &text);
    if (error == 0 && text != NULL) {
        search->fault = "is neither [SECTION] nor NAME = VALUE; correct or remove it";
        search->inih = inih_load(search->is_optional ? NULL : search->reporter);
        if (search->inih != NULL)
            error = ini_visit(search->inih, text, on_entry, search, &line);
        else if (!search->is_optional)
            error = -ELIBACC;
    }
    free(text);
    if (error != -EBADMSG)
        return error;
    report(search->reporter, "line %u of %s %s", line, search->path, search->fault);
    return -EINVAL;
}

static void replace(struct aws_profile *profile, size_t setting, char **value)
{
    free(profile->values[setting]);
    profile->values[setting] = *value;
    *value = NULL;
}

/* Keys in "credentials" go first, then a command in either file, then keys in "config". */
static void merge(struct aws_profile *config, struct aws_profile *credentials)
{
    char **theirs = credentials->values;
    const bool has_keys = theirs[AWS_KEY_ID] != NULL || theirs[AWS_SECRET] != NULL;
    const bool has_command = theirs[AWS_COMMAND] != NULL || config->values[AWS_COMMAND] != NULL;
    for (size_t setting = 0; setting < AWS_SETTING_COUNT; setting++)
        if (setting <= AWS_OLD_TOKEN ? has_keys || has_command : theirs[setting] != NULL)
            replace(config, setting, &theirs[setting]);
    if (has_keys)
        replace(config, AWS_COMMAND, &(char *){NULL});
}

/* The endpoint that a [services NAME] section gives S3 goes before the profile's own. */
static int follow_services(struct search search, struct aws_profile *profile)
{
    search.kind = "services";
    search.name = profile->values[AWS_SERVICES];
    int error = search_file(&search);
    if (error == 0 && !search.is_found) {
        report(search.reporter, "the AWS profile names [services %s], which its config file lacks",
               search.name);
        error = -EINVAL;
    }
    if (error == 0 && search.section.values[AWS_ENDPOINT] != NULL)
        replace(profile, AWS_ENDPOINT, &search.section.values[AWS_ENDPOINT]);
    aws_profile_release(&search.section);
    return error;
}

int aws_profile_read(const struct aws_place *place, bool is_optional,
                     const struct reporter *reporter, struct aws_profile *out)
{
    const struct search fresh = {.path = place->config,
                                 .kind = "profile",
                                 .name = place->profile,
                                 .is_optional = is_optional,
                                 .reporter = reporter};
    struct search config = fresh;
    struct search credentials = fresh;
    credentials.path = place->credentials;
    credentials.kind = NULL;
    int error = search_file(&config);
    if (error == 0)
        error = search_file(&credentials);
    *out = config.section;
    merge(out, &credentials.section);
    aws_profile_release(&credentials.section);
    if (error == 0 && place->is_named && !is_optional && !config.is_found &&
        !credentials.is_found) {
        report(reporter, "there is no [profile %s] in %s and no [%s] in %s; check AWS_PROFILE",
               place->profile, place->config != NULL ? place->config : "~/.aws/config",
               place->profile,
               place->credentials != NULL ? place->credentials : "~/.aws/credentials");
        error = -EINVAL;
    }
    return error == 0 && out->values[AWS_SERVICES] != NULL ? follow_services(fresh, out) : error;
}

void aws_profile_release(struct aws_profile *profile)
{
    for (size_t setting = 0; setting < AWS_SETTING_COUNT; setting++)
        replace(profile, setting, &(char *){NULL});
}
