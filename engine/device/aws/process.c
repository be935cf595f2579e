#include "engine/device/aws/process.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <time.h>

#include "engine/device/aws/command.h"
#include "engine/device/aws/parsers.h"
#include "engine/device/aws/text.h"

#define SUBJECT "the credential_process of AWS profile '%s' "

/* ISO 8601, as in 2030-01-02T03:04:05.678+01:00. A time without a zone is in UTC. */
static bool parse_time(const char *text, int64_t *out)
{
    struct tm parts = {0};
    text = strptime(text, "%Y-%m-%d", &parts);
    if (text == NULL || *text == '\0' || strchr("Tt ", *text) == NULL)
        return false;
    text = strptime(text + 1, "%H:%M:%S", &parts);
    if (text == NULL)
        return false;
    if (*text == '.')
        text += 1 + strspn(text + 1, "0123456789");
    if (*text != '\0' && strcmp(text, "z") != 0 && strcmp(text, "UTC") != 0) {
        text = strptime(text, "%z", &parts);
        if (text == NULL || *text != '\0')
            return false;
    }
    const int64_t offset = parts.tm_gmtoff;
    *out = timegm(&parts) - offset;
    return true;
}

/* NULL if it is absent, null or empty, and also if it is no string, which `is_good` then notes. */
static const char *member(const struct jansson *json, struct json_t *root, const char *name,
                          bool *is_good)
{
    const char *text = NULL;
    if (json->unpack(root, "{s?s}", name, &text) != 0 && json->unpack(root, "{s:n}", name) != 0)
        *is_good = false;
    return text != NULL && text[0] != '\0' ? text : NULL;
}

static int take_answer(const struct jansson *json, struct json_t *root, const char **fault,
                       struct aws_keys *out)
{
    double version = 0;
    bool is_good = true;
    *fault = "something other than one JSON object with \"Version\": 1";
    if (root == NULL || json->unpack(root, "{s:F}", "Version", &version) != 0 || version != 1)
        return -EINVAL;
    const char *id = member(json, root, "AccessKeyId", &is_good);
    const char *secret = member(json, root, "SecretAccessKey", &is_good);
    *fault = "no AccessKeyId or no SecretAccessKey";
    if (id == NULL || secret == NULL)
        return -EINVAL;
    *fault = "an AccessKeyId or SessionToken that is not one line of text";
    const int error = aws_keys_make(id, secret, member(json, root, "SessionToken", &is_good), out);
    if (error < 0 || !is_good)
        return first_error(error, -EINVAL);
    const char *expiration = member(json, root, "Expiration", &is_good);
    *fault = "an Expiration that is not like \"2030-01-02T03:04:05Z\"";
    return is_good && (expiration == NULL || parse_time(expiration, &out->expires)) ? 0 : -EINVAL;
}

static int run(const struct aws_place *place, const char *command, uint32_t timeout_seconds,
               const struct reporter *reporter, struct command_result *out)
{
    const char *profile = place->profile;
    char **words = NULL;
    int error = text_split(command, &words);
    if (error == -EINVAL)
        report(reporter, SUBJECT "has an open quote, or ends with a backslash", profile);
    if (error < 0)
        return error;
    error = words[0] != NULL ? command_run(words, place->directory, timeout_seconds, out) : -ENOENT;
    free(words);
    if (error == -ETIMEDOUT)
        report(reporter,
               SUBJECT "did not end within %u s; run it by hand, or raise PHFS_CREDENTIAL_TIMEOUT",
               profile, timeout_seconds);
    else if (error == -EMSGSIZE)
        report(reporter, SUBJECT "prints far more than keys; run it by hand", profile);
    else if (error < 0 && error != -EINTR && error != -ENOMEM)
        report(reporter,
               SUBJECT "cannot be started: %s; give the program's full path, without ~ or $",
               profile, error_text(error));
    if (error < 0 || out->status == 0)
        return error;
    const bool has_exited = WIFEXITED(out->status);
    report(reporter, SUBJECT "ended with %s %d; run it by hand to see why", profile,
           has_exited ? "status" : "signal",
           has_exited ? WEXITSTATUS(out->status) : WTERMSIG(out->status));
    return -EAGAIN;
}

int aws_process_ask(const struct aws_place *place, const char *command, uint32_t timeout_seconds,
                    const struct reporter *reporter, struct aws_keys *out)
{
    const struct jansson *json = jansson_load(reporter);
    if (json == NULL)
        return -ELIBACC;
    struct command_result *result = malloc(sizeof *result);
    int error = result != NULL ? run(place, command, timeout_seconds, reporter, result) : -ENOMEM;
    if (error == 0) {
        const char *fault = NULL;
        struct json_t *root = json->loadb(result->output, result->length, 0, NULL);
        error = take_answer(json, root, &fault, out);
        if (error == -EINVAL)
            report(reporter, SUBJECT "prints %s; run it by hand", place->profile, fault);
        if (root != NULL)
            json->destroy(root);
    }
    free(result);
    return error;
}
