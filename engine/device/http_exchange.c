#include "engine/device/http_exchange.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>
#include <strings.h>

#include "engine/base/bytes.h"

enum {
    REFUSAL_MAX = 64 << 10, /* a body up to this is read to its end, which keeps the connection */
    SLOWEST_BYTES_PER_SECOND = 1024,
    RECEIVE_BUFFER = 128 << 10,
};

struct transfer {
    const struct http_range *range;
    struct http_reply *reply;
    char span[48];
    struct curl_slist headers[2];
};

/* What follows the prefix and any blanks, or NULL. */
static const char *after(const char *text, const char *prefix)
{
    if (text == NULL || strncasecmp(text, prefix, strlen(prefix)) != 0)
        return NULL;
    text += strlen(prefix);
    return text + strspn(text, " \t");
}

/* What follows the number, or NULL. */
static const char *after_number(const char *text, uint64_t *out)
{
    char *end = NULL;
    if (text != NULL && isdigit((uint8_t)text[0]))
        *out = strtoull(text, &end, 10);
    return end;
}

static void keep(const char *value, char *out, size_t capacity)
{
    if (value != NULL)
        out[slice_copy(out, slice_of(value, strnlen(value, capacity - 1))).length] = '\0';
}

static void parse_header(const char *line, struct http_reply *reply)
{
    /* An interim reply, or a proxy's, may have come first. */
    if (after(line, "HTTP/") != NULL) {
        uint64_t status = 0;
        (void)after_number(after(strchr(line, ' '), " "), &status);
        *reply = (struct http_reply){.status = (uint32_t)status};
    }
    const char *range = after(after(line, "Content-Range:"), "bytes");
    if (range != NULL) {
        range = after(after_number(range, &reply->first), "-");
        range = after(after_number(range, &reply->last), "/");
        reply->has_range = after_number(range, &reply->total) != NULL && reply->total <= INT64_MAX;
    }
    (void)after_number(after(line, "Retry-After:"), &reply->retry_after);
    keep(after(line, "ETag:"), reply->etag, sizeof reply->etag);
    keep(after(line, "Last-Modified:"), reply->modified, sizeof reply->modified);
    keep(after(line, "x-amz-bucket-region:"), reply->region, sizeof reply->region);
}

static size_t on_header(char *bytes, size_t size, size_t count, void *context)
{
    const struct transfer *transfer = context;
    char line[2 * HTTP_VERSION_MAX];
    size_t length = (size_t)min_u64(size * count, sizeof line - 1);
    while (length > 0 && isspace((uint8_t)bytes[length - 1]))
        length--;
    line[slice_copy(line, slice_of(bytes, length)).length] = '\0';
    parse_header(line, transfer->reply);
    return size * count;
}

static size_t on_body(char *bytes, size_t size, size_t count, void *context)
{
    const struct transfer *transfer = context;
    struct http_reply *reply = transfer->reply;
    const size_t length = size * count;
    const bool is_data = reply->status == 200 || reply->status == 206;
    reply->too_long = reply->received + length > (is_data ? transfer->range->length : REFUSAL_MAX);
    if (reply->too_long)
        return 0;
    if (is_data)
        memcpy(transfer->range->buffer + reply->received, bytes, length);
    else if (reply->received < sizeof reply->complaint)
        memcpy(reply->complaint + reply->received, bytes,
               min_u64(length, sizeof reply->complaint - 1 - reply->received));
    reply->received += length;
    return length;
}

/* libcurl verifies certificates and host names unless it is told not to. */
static CURLcode set_options(const struct libcurl *curl, CURL *handle,
                            const struct http_target *target, struct transfer *transfer)
{
    const struct {
        CURLoption option;
        long value;
    } numbers[] = {
        {CURLOPT_NOSIGNAL, 1},
        {CURLOPT_TCP_KEEPALIVE, 1},
        {CURLOPT_BUFFERSIZE, RECEIVE_BUFFER},
        {CURLOPT_CONNECTTIMEOUT, target->timeout_seconds},
        {CURLOPT_LOW_SPEED_TIME, target->timeout_seconds},
        {CURLOPT_LOW_SPEED_LIMIT, SLOWEST_BYTES_PER_SECOND},
    };
    const struct {
        CURLoption option;
        const void *value;
    } pointers[] = {
        {CURLOPT_RANGE, transfer->span},       {CURLOPT_USERAGENT, "phfs/" PHFS_VERSION},
        {CURLOPT_HEADERDATA, transfer},        {CURLOPT_WRITEDATA, transfer},
        {CURLOPT_CAINFO, target->authorities},
    };
    CURLcode code = curl->easy_setopt(handle, CURLOPT_HEADERFUNCTION, on_header);
    if (code == CURLE_OK)
        code = curl->easy_setopt(handle, CURLOPT_WRITEFUNCTION, on_body);
    for (size_t i = 0; code == CURLE_OK && i < sizeof numbers / sizeof numbers[0]; i++)
        code = curl->easy_setopt(handle, numbers[i].option, numbers[i].value);
    for (size_t i = 0; code == CURLE_OK && i < sizeof pointers / sizeof pointers[0]; i++)
        if (pointers[i].value != NULL)
            code = curl->easy_setopt(handle, pointers[i].option, pointers[i].value);
    return code;
}

/* S3 demands the hash of the request's empty body in a header, which libcurl 7.88 does not add. */
static CURLcode set_keys(const struct libcurl *curl, CURL *handle, const struct http_target *target,
                         struct curl_slist headers[2])
{
    headers[0] = (struct curl_slist){
        "x-amz-content-sha256: e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855",
        target->token_header != NULL ? &headers[1] : NULL};
    headers[1] = (struct curl_slist){target->token_header, NULL};
    CURLcode code = curl->easy_setopt(handle, CURLOPT_AWS_SIGV4, target->signing);
    if (code == CURLE_OK)
        code = curl->easy_setopt(handle, CURLOPT_USERNAME, target->key);
    if (code == CURLE_OK)
        code = curl->easy_setopt(handle, CURLOPT_PASSWORD, target->secret);
    return code != CURLE_OK ? code : curl->easy_setopt(handle, CURLOPT_HTTPHEADER, headers);
}

/*
 * "." and ".." mean nothing in the key of an object. From 8.14 on, libcurl does not sign a request
 * with CURLOPT_PATH_AS_IS, but every version leaves the path of a parsed URL alone.
 */
static CURLcode parse_url(const struct libcurl *curl, const char *text, CURLU **out)
{
    *out = curl->url();
    if (*out == NULL)
        return CURLE_OUT_OF_MEMORY;
    return curl->url_set(*out, CURLUPART_URL, text, CURLU_PATH_AS_IS) == CURLUE_OK
               ? CURLE_OK
               : CURLE_URL_MALFORMAT;
}

void http_exchange(const struct libcurl *curl, CURL *handle, const struct http_target *target,
                   const char *moved, const struct http_range *range, struct http_reply *out)
{
    struct transfer transfer = {.range = range, .reply = out};
    (void)snprintf(transfer.span, sizeof transfer.span, "%" PRIu64 "-%" PRIu64, range->offset,
                   range->offset + range->length - 1);
    *out = (struct http_reply){0};
    curl->easy_reset(handle); /* drops the keys, and keeps the connections */
    CURLU *url = NULL;
    CURLcode code = parse_url(curl, moved != NULL ? moved : target->url, &url);
    if (code == CURLE_OK)
        code = curl->easy_setopt(handle, CURLOPT_CURLU, url);
    if (code == CURLE_OK)
        code = set_options(curl, handle, target, &transfer);
    if (code == CURLE_OK && moved == NULL && target->signing != NULL)
        code = set_keys(curl, handle, target, transfer.headers);
    if (code == CURLE_OK)
        code = curl->easy_perform(handle);
    if (code == CURLE_OK)
        (void)curl->easy_getinfo(handle, CURLINFO_REDIRECT_URL, &out->location);
    curl->url_cleanup(url);
    out->code = code;
}
