#include "engine/device/remote/http_target.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "engine/device/aws/profile.h"
#include "engine/device/aws/text.h"
#include "engine/device/name.h"

#define ALPHANUMERIC "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789"

enum {
    DEFAULT_TIMEOUT_SECONDS = 15,
    DEFAULT_RETRIES = 5,
    DEFAULT_COMMAND_SECONDS = 60,
    SETTING_MAX = 3600,
};

static int refuse(const struct reporter *reporter, const char *cause)
{
    report(reporter, "%s", cause);
    return -EINVAL;
}

static int read_setting(const char *name, uint32_t least, const struct reporter *reporter,
                        uint32_t *out)
{
    const char *text = text_of_variable(name, NULL);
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
static int find_authorities(const char *path, const struct reporter *reporter, char **out)
{
    if (path == NULL)
        path = text_of_variable("CURL_CA_BUNDLE", "SSL_CERT_FILE");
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

static size_t bucket_length(const char *object)
{
    return strspn(object, ALPHANUMERIC "-._");
}

static int locate_object(const char *bucket, const char *endpoint, const char *region, char **url)
{
    const size_t length = bucket_length(bucket);
    char *key = encode_key(bucket + length + 1);
    if (key == NULL)
        return -ENOMEM;
    const char *domain = strncmp(region, "cn-", 3) == 0 ? "amazonaws.com.cn" : "amazonaws.com";
    int error;
    if (endpoint != NULL)
        error = text_compose(url, "%s%s%.*s/%s", endpoint,
                             endpoint[strlen(endpoint) - 1] == '/' ? "" : "/", (int)length, bucket,
                             key);
    else if (strcspn(bucket, "._") < length) /* no certificate covers such a host name */
        error =
            text_compose(url, "https://s3.%s.%s/%.*s/%s", region, domain, (int)length, bucket, key);
    else
        error =
            text_compose(url, "https://%.*s.s3.%s.%s/%s", (int)length, bucket, region, domain, key);
    free(key);
    return error;
}

/* A failure leaves the target as it was. */
static int set_region(struct http_target *target, const char *region)
{
    if (region[0] == '\0' || region[strspn(region, ALPHANUMERIC "-_")] != '\0')
        return -EINVAL;
    char *made[3] = {NULL};
    char **const places[3] = {&target->url, &target->signing, &target->region};
    int error = locate_object(target->object, target->endpoint, region, &made[0]);
    if (error == 0)
        error = text_compose(&made[1], "aws:amz:%s:s3", region);
    if (error == 0)
        error = text_compose(&made[2], "%s", region);
    for (size_t i = 0; i < sizeof made / sizeof made[0]; i++) {
        free(error == 0 ? *places[i] : made[i]);
        if (error == 0)
            *places[i] = made[i];
    }
    return error;
}

static const char *either(const char *first, const char *second)
{
    return first != NULL ? first : second;
}

/* Each setting comes from the environment, or else from the profile. */
static int apply_settings(char *const *profile, const struct reporter *reporter,
                          struct http_target *out)
{
    const char *given = text_of_variable("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL");
    const char *endpoint = either(given, profile[AWS_ENDPOINT]);
    if (endpoint != NULL && device_kind_of(endpoint) != DEVICE_HTTP) {
        report(reporter, "%s must start with https:// or http://",
               given != NULL ? "AWS_ENDPOINT_URL" : "the AWS profile's endpoint_url");
        return -EINVAL;
    }
    const char *region = text_of_variable("AWS_REGION", "AWS_DEFAULT_REGION");
    out->is_region_fixed = region != NULL;
    int error = endpoint != NULL ? text_compose(&out->endpoint, "%s", endpoint) : 0;
    if (error == 0)
        error = set_region(out, either(region, either(profile[AWS_REGION], "us-east-1")));
    if (error == -EINVAL)
        report(reporter, "%s is not the name of a region, such as eu-west-1",
               region != NULL ? "AWS_REGION" : "the AWS profile's region");
    if (error < 0)
        return error;
    return find_authorities(
        either(text_of_variable("AWS_CA_BUNDLE", NULL), profile[AWS_AUTHORITIES]), reporter,
        &out->authorities);
}

static int parse_s3(const char *object, const struct reporter *reporter, struct http_target *out)
{
    const size_t length = bucket_length(object);
    if (length == 0 || object[length] != '/' || object[length + 1] == '\0')
        return refuse(reporter, "is not of the form s3://bucket/key");
    uint32_t command_seconds = DEFAULT_COMMAND_SECONDS;
    struct aws_keys keys;
    struct aws_place place = {0};
    struct aws_profile profile = {0};
    int error = aws_keys_from_environment(reporter, &keys);
    if (error == 0)
        error = read_setting("PHFS_CREDENTIAL_TIMEOUT", 1, reporter, &command_seconds);
    if (error == 0)
        error = text_compose(&out->object, "%s", object);
    if (error == 0)
        error = aws_place_find(&place);
    /* The keyring says what a default profile lacks, should its keys be needed. */
    if (error == 0)
        error = aws_profile_read(&place, keys.id != NULL || !place.is_named, reporter, &profile);
    if (error == 0)
        error = apply_settings(profile.values, reporter, out);
    if (error == 0)
        error = aws_keyring_create(&place, &keys, command_seconds, &out->keyring);
    aws_profile_release(&profile);
    aws_place_release(&place);
    aws_keys_release(&keys);
    return error;
}

int http_target_parse(const char *name, const struct reporter *reporter, struct http_target *out)
{
    const bool is_s3 = device_kind_of(name) == DEVICE_S3;
    *out = (struct http_target){.timeout_seconds = DEFAULT_TIMEOUT_SECONDS,
                                .retries = DEFAULT_RETRIES};
    int error = is_s3 ? parse_s3(name + strlen("s3://"), reporter, out)
                      : text_compose(&out->url, "%s", name);
    if (error == 0)
        error = read_setting("PHFS_HTTP_TIMEOUT", 1, reporter, &out->timeout_seconds);
    if (error == 0)
        error = read_setting("PHFS_HTTP_RETRIES", 0, reporter, &out->retries);
    if (error == 0 && !is_s3)
        error = find_authorities(NULL, reporter, &out->authorities);
    if (error == -ENOMEM)
        report(reporter, "cannot open: %s", error_text(error));
    return error;
}

bool http_target_move(struct http_target *target, const char *region)
{
    return !target->is_region_fixed && set_region(target, region) == 0;
}

void http_target_release(struct http_target *target)
{
    free(target->url);
    free(target->signing);
    aws_keyring_destroy(target->keyring);
    free(target->object);
    free(target->endpoint);
    free(target->region);
    free(target->authorities);
    *target = (struct http_target){0};
}
