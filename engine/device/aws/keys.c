#include "engine/device/aws/keys.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "engine/device/aws/text.h"

static int copy(const char *text, char **out)
{
    return text != NULL && text[0] != '\0' ? text_compose(out, "%s", text) : 0;
}

/* It would start a header of its own. */
static bool has_line_break(const char *text)
{
    return text != NULL && strpbrk(text, "\r\n") != NULL;
}

int aws_keys_make(const char *id, const char *secret, const char *token, struct aws_keys *out)
{
    *out = (struct aws_keys){.expires = AWS_NEVER};
    if (has_line_break(id) || has_line_break(token))
        return -EINVAL;
    int error = copy(id, &out->id);
    if (error == 0)
        error = copy(secret, &out->secret);
    return error < 0 ? error : copy(token, &out->token);
}

int aws_keys_copy(const struct aws_keys *keys, struct aws_keys *out)
{
    const int error = aws_keys_make(keys->id, keys->secret, keys->token, out);
    out->expires = keys->expires;
    return error;
}

int aws_keys_from_environment(const struct reporter *reporter, struct aws_keys *out)
{
    const char *id = text_of_variable("AWS_ACCESS_KEY_ID", NULL);
    const char *secret = text_of_variable("AWS_SECRET_ACCESS_KEY", NULL);
    const char *token = text_of_variable("AWS_SESSION_TOKEN", "AWS_SECURITY_TOKEN");
    const int error = aws_keys_make(id, secret, id != NULL ? token : NULL, out);
    if ((id == NULL) != (secret == NULL)) {
        report(reporter, "set both AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or neither");
        return -EINVAL;
    }
    if (error == -EINVAL)
        report(reporter, "AWS_ACCESS_KEY_ID or AWS_SESSION_TOKEN holds a line break");
    return error;
}

static bool same(const char *one, const char *other)
{
    return one != NULL && other != NULL ? strcmp(one, other) == 0 : one == other;
}

bool aws_keys_equal(const struct aws_keys *one, const struct aws_keys *other)
{
    return same(one->id, other->id) && same(one->secret, other->secret) &&
           same(one->token, other->token);
}

void aws_keys_release(struct aws_keys *keys)
{
    free(keys->id);
    free(keys->secret);
    free(keys->token);
    *keys = (struct aws_keys){.expires = AWS_NEVER};
}
