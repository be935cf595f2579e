#include "engine/device/remote/http_target.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "engine/device/name.h"

#define ALPHANUMERIC "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789"

enum {
    DEFAULT_TIMEOUT_SECONDS = 15,
    DEFAULT_RETRIES = 5,
    SETTING_MAX = 3600,
};

/* The first of these variables that is set and not empty. `second` may be NULL. */
static const char *variable(const char *first, const char *second)
{
    const char *value = getenv(first);
    if (value != NULL && value[0] != '\0')
        return value;
    return second != NULL ? variable(second, NULL) : NULL;
}

__attribute__((format(printf, 2, 3))) static int compose(char **out, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    const int length = vasprintf(out, format, arguments);
    va_end(arguments);
    if (length < 0)
        *out = NULL;
    return length < 0 ? -ENOMEM : 0;
}

static int refuse(const struct reporter *reporter, const char *cause)
{
    report(reporter, "%s", cause);
    return -EINVAL;
}

static int read_setting(const char *name, uint32_t least, const struct reporter *reporter,
                        uint32_t *out)
{
    const char *text = variable(name, NULL);
    if (text == NULL)
        return 0;
    char *end = NULL;
    const uint64_t value = strtoull(text, &end, 10);
    if (*end != '\0' || value < least || value > SETTING_MAX) {
        report(reporter, "%s must be a number from %u to %d", name, least, SETTING_MAX);
        return -EINVAL;
    }
    *out = (uint32_t)value;
    return 0;
}

/* The path is made absolute, since a daemon leaves its directory and connects again later. */
static int find_authorities(bool is_s3, const struct reporter *reporter, char **out)
{
    const char *path = is_s3 ? variable("AWS_CA_BUNDLE", NULL) : NULL;
    if (path == NULL)
        path = variable("CURL_CA_BUNDLE", "SSL_CERT_FILE");
    if (path == NULL)
        return 0;
    *out = realpath(path, NULL);
    if (*out != NULL)
        return 0;
    report(reporter, "cannot read the certificates in %s: %s", path, error_text(-errno));
    return -EINVAL;
}

/* libcurl 7.88 signs the path as it stands, so it must be in the one form that S3 signs. */
static char *encode_key(const char *key)
{
    char *encoded = malloc(3 * strlen(key) + 1);
    if (encoded == NULL)
        return NULL;
    char *next = encoded;
    for (; *key != '\0'; key++) {
        if (strchr(ALPHANUMERIC "-._~/", *key) != NULL)
            *next++ = *key;
        else
            next += sprintf(next, "%%%02X", (uint8_t)*key);
    }
    *next = '\0';
    return encoded;
}

static int locate_object(const char *bucket, const char *region, const struct reporter *reporter,
                         char **url)
{
    const size_t length = strspn(bucket, ALPHANUMERIC "-._");
    if (length == 0 || bucket[length] != '/' || bucket[length + 1] == '\0')
        return refuse(reporter, "is not of the form s3://bucket/key");
    const char *endpoint = variable("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL");
    if (endpoint != NULL && device_kind_of(endpoint) != DEVICE_HTTP)
        return refuse(reporter, "AWS_ENDPOINT_URL must start with https:// or http://");
    char *key = encode_key(bucket + length + 1);
    if (key == NULL)
        return -ENOMEM;
    const char *domain = strncmp(region, "cn-", 3) == 0 ? "amazonaws.com.cn" : "amazonaws.com";
    int error;
    if (endpoint != NULL)
        error = compose(url, "%s%s%.*s/%s", endpoint,
                        endpoint[strlen(endpoint) - 1] == '/' ? "" : "/", (int)length, bucket, key);
    else if (strcspn(bucket, "._") < length) /* no certificate covers such a host name */
        error = compose(url, "https://s3.%s.%s/%.*s/%s", region, domain, (int)length, bucket, key);
    else
        error = compose(url, "https://%.*s.s3.%s.%s/%s", (int)length, bucket, region, domain, key);
    free(key);
    return error;
}

/* Without keys, requests are anonymous. */
static int take_keys(const char *region, const struct reporter *reporter, struct http_target *out)
{
    const char *key = variable("AWS_ACCESS_KEY_ID", NULL);
    const char *secret = variable("AWS_SECRET_ACCESS_KEY", NULL);
    const char *token = variable("AWS_SESSION_TOKEN", NULL);
    if (key == NULL && secret == NULL)
        return 0;
    if (key == NULL || secret == NULL)
        return refuse(reporter, "set both AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or neither");
    if (strpbrk(key, "\r\n") != NULL || (token != NULL && strpbrk(token, "\r\n") != NULL))
        return refuse(reporter, "AWS_ACCESS_KEY_ID or AWS_SESSION_TOKEN holds a line break");
    int error = compose(&out->signing, "aws:amz:%s:s3", region);
    if (error == 0)
        error = compose(&out->key, "%s", key);
    if (error == 0)
        error = compose(&out->secret, "%s", secret);
    if (error == 0 && token != NULL)
        error = compose(&out->token_header, "x-amz-security-token: %s", token);
    return error;
}

static int parse_s3(const char *name, const struct reporter *reporter, struct http_target *out)
{
    const char *region = variable("AWS_REGION", "AWS_DEFAULT_REGION");
    if (region == NULL)
        region = "us-east-1";
    if (region[strspn(region, ALPHANUMERIC "-_")] != '\0')
        return refuse(reporter, "AWS_REGION is not the name of a region, such as eu-west-1");
    const int error = locate_object(name + strlen("s3://"), region, reporter, &out->url);
    return error < 0 ? error : take_keys(region, reporter, out);
}

int http_target_parse(const char *name, const struct reporter *reporter, struct http_target *out)
{
    const bool is_s3 = device_kind_of(name) == DEVICE_S3;
    *out = (struct http_target){.timeout_seconds = DEFAULT_TIMEOUT_SECONDS,
                                .retries = DEFAULT_RETRIES};
    int error = is_s3 ? parse_s3(name, reporter, out) : compose(&out->url, "%s", name);
    if (error == 0)
        error = read_setting("PHFS_HTTP_TIMEOUT", 1, reporter, &out->timeout_seconds);
    if (error == 0)
        error = read_setting("PHFS_HTTP_RETRIES", 0, reporter, &out->retries);
    if (error == 0)
        error = find_authorities(is_s3, reporter, &out->authorities);
    if (error == -ENOMEM)
        report(reporter, "cannot open: %s", error_text(error));
    return error;
}

void http_target_release(struct http_target *target)
{
    free(target->url);
    free(target->signing);
    free(target->key);
    free(target->secret);
    free(target->token_header);
    free(target->authorities);
    *target = (struct http_target){0};
}
