#include "engine/device/remote/http_exchange.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>
#include <strings.h>
#include <time.h>

#include "engine/base/bytes.h"
#include "engine/base/cancellation.h"
#include "engine/device/aws/text.h"

enum {
    SURPLUS_MAX = 64 << 10, /* so much is read for nothing, which keeps the connection */
    SLOWEST_BYTES_PER_SECOND = 1024,
    RECEIVE_BUFFER = 128 << 10,
};

struct transfer {
    const struct libcurl *curl;
    const struct http_range *range;
    struct http_reply *reply;
    /* From Date, Last-Modified and Retry-After; negative if that was no date. */
    int64_t sent_at;
    int64_t modified_at;
    int64_t retry_at;
    char span[48];
    struct curl_slist headers[2];
    char *token_header; /* or NULL */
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

static void start_reply(struct transfer *transfer, uint32_t status)
{
    *transfer->reply = (struct http_reply){.status = status,
                                           .length = HTTP_UNKNOWN,
                                           .first = HTTP_UNKNOWN,
                                           .last = HTTP_UNKNOWN,
                                           .identity.size = HTTP_UNKNOWN};
    transfer->sent_at = transfer->modified_at = transfer->retry_at = -1;
}

static void parse_range(const char *text, struct http_reply *reply)
{
    uint64_t first = 0;
    uint64_t last = 0;
    uint64_t size = HTTP_UNKNOWN;
    text = after(after_number(after(after_number(text, &first), "-"), &last), "/");
    if (text == NULL || first > last || last >= INT64_MAX)
        return;
    if (text[0] != '*' && (after_number(text, &size) == NULL || size <= last || size > INT64_MAX))
        return;
    reply->first = first;
    reply->last = last;
    reply->identity.size = size;
}

static void parse_tag(const char *text, struct http_identity *identity)
{
    if (text == NULL)
        return;
    identity->weak = strncmp(text, "W/", 2) == 0;
    text += identity->weak ? 2 : 0;
    keep(text + (text[0] == '"'), identity->tag, sizeof identity->tag);
    const size_t length = strlen(identity->tag);
    if (length > 0 && identity->tag[length - 1] == '"')
        identity->tag[length - 1] = '\0';
}

static void parse_date(const struct libcurl *curl, const char *text, int64_t *out)
{
    if (text != NULL)
        *out = curl->getdate(text, NULL);
}

static void parse_header(const char *line, struct transfer *transfer)
{
    struct http_reply *reply = transfer->reply;
    /* An interim reply, or a proxy's, may have come first. */
    if (after(line, "HTTP/") != NULL) {
        uint64_t status = 0;
        (void)after_number(after(strchr(line, ' '), " "), &status);
        start_reply(transfer, (uint32_t)status);
    }
    parse_range(after(after(line, "Content-Range:"), "bytes"), reply);
    parse_tag(after(line, "ETag:"), &reply->identity);
    (void)after_number(after(line, "Content-Length:"), &reply->length);
    reply->is_web_page |= after(after(line, "Content-Type:"), "text/html") != NULL;
    const char *pause = after(line, "Retry-After:");
    if (after_number(pause, &reply->retry_after) == NULL)
        parse_date(transfer->curl, pause, &transfer->retry_at);
    const char *modified = after(line, "Last-Modified:");
    keep(modified, reply->identity.modified, sizeof reply->identity.modified);
    parse_date(transfer->curl, modified, &transfer->modified_at);
    parse_date(transfer->curl, after(line, "Date:"), &transfer->sent_at);
    keep(after(line, "x-amz-bucket-region:"), reply->region, sizeof reply->region);
}

/* A date has three spellings, and is measured against the server's own clock. */
static void resolve_dates(const struct transfer *transfer)
{
    struct http_identity *identity = &transfer->reply->identity;
    const int64_t now = transfer->sent_at >= 0 ? transfer->sent_at : time(NULL);
    if (transfer->retry_at > now)
        transfer->reply->retry_after = (uint64_t)(transfer->retry_at - now);
    if (transfer->modified_at < 0)
        return;
    (void)snprintf(identity->modified, sizeof identity->modified, "%" PRId64,
                   transfer->modified_at);
    identity->date_is_strong = transfer->modified_at < transfer->sent_at;
}

static size_t on_header(char *bytes, size_t size, size_t count, void *context)
{
    struct transfer *transfer = context;
    char line[2 * HTTP_VERSION_MAX];
    size_t length = (size_t)min_u64(size * count, sizeof line - 1);
    while (length > 0 && isspace((uint8_t)bytes[length - 1]))
        length--;
    line[slice_copy(line, slice_of(bytes, length)).length] = '\0';
    parse_header(line, transfer);
    return size * count;
}

/* A body may start before the range and end after it. Returns whether to go on. */
static bool take_data(const struct http_range *range, struct slice data, struct http_reply *reply)
{
    const uint64_t start = reply->first != HTTP_UNKNOWN ? reply->first : 0;
    if (start > range->offset || range->offset - start > HTTP_SKIP_MAX)
        return false;
    const uint64_t at = start + reply->received;
    const uint64_t end = range->offset + range->length;
    const uint64_t from = range->offset + reply->taken;
    const uint64_t to = min_u64(at + data.length, end);
    if (from < to) {
        memcpy(range->buffer + reply->taken, data.data + (from - at), (size_t)(to - from));
        reply->taken += to - from;
    }
    return at + data.length <= end + SURPLUS_MAX;
}

static size_t on_body(char *bytes, size_t size, size_t count, void *context)
{
    const struct transfer *transfer = context;
    struct http_reply *reply = transfer->reply;
    const size_t length = size * count;
    if (!http_has_data(reply) && reply->received < sizeof reply->complaint)
        memcpy(reply->complaint + reply->received, bytes,
               min_u64(length, sizeof reply->complaint - 1 - reply->received));
    reply->broken_off = http_has_data(reply)
                            ? !take_data(transfer->range, slice_of(bytes, length), reply)
                            : reply->received + length > SURPLUS_MAX;
    reply->received += length;
    return reply->broken_off ? 0 : length;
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
#if CURL_AT_LEAST_VERSION(7, 87, 0)
    /* Giving up then does not wait for a name server. An older library refuses the option. */
    (void)curl->easy_setopt(handle, CURLOPT_QUICK_EXIT, 1L);
#endif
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
                         const struct aws_keys *keys, struct transfer *transfer)
{
    struct curl_slist *headers = transfer->headers;
    if (keys->token != NULL &&
        text_compose(&transfer->token_header, "x-amz-security-token: %s", keys->token) < 0)
        return CURLE_OUT_OF_MEMORY;
    headers[0] = (struct curl_slist){
        "x-amz-content-sha256: e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855",
        transfer->token_header != NULL ? &headers[1] : NULL};
    headers[1] = (struct curl_slist){transfer->token_header, NULL};
    CURLcode code = curl->easy_setopt(handle, CURLOPT_AWS_SIGV4, target->signing);
    if (code == CURLE_OK)
        code = curl->easy_setopt(handle, CURLOPT_USERNAME, keys->id);
    if (code == CURLE_OK)
        code = curl->easy_setopt(handle, CURLOPT_PASSWORD, keys->secret);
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

/* NULL if the URL has no such part. libcurl frees it. */
static char *part_of(const struct libcurl *curl, CURLU *url, CURLUPart part)
{
    char *text = NULL;
    return curl->url_get(url, part, &text, CURLU_DEFAULT_PORT) == CURLUE_OK ? text : NULL;
}

static bool has_part(const struct libcurl *curl, CURLU *url, CURLUPart part)
{
    char *text = part_of(curl, url, part);
    const bool present = text != NULL;
    curl->free(text);
    return present;
}

static bool share_origin(const struct libcurl *curl, CURLU *one, CURLU *other)
{
    static const CURLUPart parts[] = {CURLUPART_SCHEME, CURLUPART_HOST, CURLUPART_PORT};
    bool same = true;
    for (size_t i = 0; same && i < sizeof parts / sizeof parts[0]; i++) {
        char *first = part_of(curl, one, parts[i]);
        char *second = part_of(curl, other, parts[i]);
        same = first != NULL && second != NULL && strcasecmp(first, second) == 0;
        curl->free(first);
        curl->free(second);
    }
    return same;
}

static bool copy_part(const struct libcurl *curl, CURLU *from, CURLU *to, CURLUPart part)
{
    char *text = part_of(curl, from, part);
    const bool copied = curl->url_set(to, part, text, 0) == CURLUE_OK;
    curl->free(text);
    return copied;
}

/* An address with a user of its own keeps that, and one with a query may be signed already. */
static CURLcode inherit_keys(const struct libcurl *curl, const struct http_target *target,
                             CURLU *moved, bool *may_sign)
{
    CURLU *home = NULL;
    CURLcode code = parse_url(curl, target->url, &home);
    const bool inherits = code == CURLE_OK && share_origin(curl, home, moved) &&
                          !has_part(curl, moved, CURLUPART_USER);
    if (inherits && !(copy_part(curl, home, moved, CURLUPART_USER) &&
                      copy_part(curl, home, moved, CURLUPART_PASSWORD)))
        code = CURLE_OUT_OF_MEMORY;
    *may_sign = inherits && !has_part(curl, moved, CURLUPART_QUERY);
    curl->url_cleanup(home);
    return code;
}

/* curl_easy_perform() would let a second pass between two chances to give up. */
static CURLcode perform(const struct libcurl *curl, const struct http_line *line)
{
    int running = 1;
    CURLMcode trouble = curl->multi_add_handle(line->multi, line->easy);
    while (trouble == CURLM_OK && running > 0 && cancellation_check() == 0) {
        trouble = curl->multi_perform(line->multi, &running);
        if (trouble == CURLM_OK && running > 0)
            trouble = curl->multi_poll(line->multi, NULL, 0, CANCELLATION_STEP_MILLISECONDS, NULL);
    }
    int queued = 0;
    const CURLMsg *message = curl->multi_info_read(line->multi, &queued);
    const CURLcode code = message != NULL       ? message->data.result
                          : trouble == CURLM_OK ? CURLE_ABORTED_BY_CALLBACK
                                                : CURLE_OUT_OF_MEMORY;
    (void)curl->multi_remove_handle(line->multi, line->easy);
    return code;
}

static CURLcode prepare_line(const struct libcurl *curl, struct http_line *line)
{
    if (line->multi == NULL)
        line->multi = curl->multi_init();
    if (line->easy == NULL)
        line->easy = curl->easy_init();
    if (line->multi == NULL || line->easy == NULL)
        return CURLE_OUT_OF_MEMORY;
    curl->easy_reset(line->easy); /* drops the keys */
    return CURLE_OK;
}

void http_line_close(const struct libcurl *curl, const struct http_line *line)
{
    curl->easy_cleanup(line->easy);
    (void)curl->multi_cleanup(line->multi);
}

/* Without this header a server may compress. A signature would cover it, and proxies change it. */
static CURLcode refuse_codings(const struct libcurl *curl, CURL *handle, struct curl_slist *header)
{
    *header = (struct curl_slist){"Accept-Encoding: identity", NULL};
    return curl->easy_setopt(handle, CURLOPT_HTTPHEADER, header);
}

void http_exchange(const struct libcurl *curl, struct http_line *line,
                   const struct http_target *target, const struct aws_keys *keys, const char *moved,
                   const struct http_range *range, struct http_reply *out)
{
    struct transfer transfer = {.curl = curl, .range = range, .reply = out};
    (void)snprintf(transfer.span, sizeof transfer.span, "%" PRIu64 "-%" PRIu64, range->offset,
                   range->offset + range->length - 1);
    start_reply(&transfer, 0);
    CURLU *url = NULL;
    bool may_sign = true;
    CURLcode code = prepare_line(curl, line);
    if (code == CURLE_OK)
        code = parse_url(curl, moved != NULL ? moved : target->url, &url);
    if (code == CURLE_OK && moved != NULL)
        code = inherit_keys(curl, target, url, &may_sign);
    if (code == CURLE_OK)
        code = curl->easy_setopt(line->easy, CURLOPT_CURLU, url);
    if (code == CURLE_OK)
        code = set_options(curl, line->easy, target, &transfer);
    const bool is_signed = may_sign && keys->id != NULL;
    if (code == CURLE_OK)
        code = is_signed ? set_keys(curl, line->easy, target, keys, &transfer)
                         : refuse_codings(curl, line->easy, transfer.headers);
    if (code == CURLE_OK) {
        long tunnel = 0;
        code = perform(curl, line);
        (void)curl->easy_getinfo(line->easy, CURLINFO_HTTP_CONNECTCODE, &tunnel);
        out->from_proxy = code != CURLE_OK && tunnel >= 300;
        out->status = out->from_proxy ? (uint32_t)tunnel : out->status;
    }
    if (code == CURLE_OK)
        (void)curl->easy_getinfo(line->easy, CURLINFO_REDIRECT_URL, &out->location);
    curl->url_cleanup(url);
    resolve_dates(&transfer);
    free(transfer.token_header);
    out->code = code;
    out->was_signed = is_signed;
}
