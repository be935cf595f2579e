#include "engine/device/remote/http_verdict.h"

#include <errno.h>
#include <stdarg.h>

#include "engine/base/bytes.h"
#include "engine/base/format.h"

struct http_verdict http_failure(int error, bool may_pass, const char *format, ...)
{
    struct http_verdict verdict = {.error = error, .may_pass = may_pass};
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(verdict.cause, sizeof verdict.cause, format, arguments);
    va_end(arguments);
    return verdict;
}

/* libcurl's fixed texts are used, since its detailed ones can quote the URL. */
static struct http_verdict judge_transport(const struct libcurl *curl, CURLcode code)
{
    const char *text = curl->easy_strerror(code);
    switch (code) {
    case CURLE_PEER_FAILED_VERIFICATION:
    case CURLE_SSL_CACERT_BADFILE:
        return http_failure(-EKEYREJECTED, false,
                            "cannot verify the server's certificate; check the host name, or put "
                            "its authority in a file that CURL_CA_BUNDLE names");
    case CURLE_URL_MALFORMAT:
    case CURLE_UNSUPPORTED_PROTOCOL:
    case CURLE_UNKNOWN_OPTION:
    case CURLE_NOT_BUILT_IN:
    case CURLE_BAD_FUNCTION_ARGUMENT:
        return http_failure(-EINVAL, false, "cannot make the request: %s", text);
    case CURLE_OUT_OF_MEMORY:
        return http_failure(-ENOMEM, false, "%s", text);
    default:
        return http_failure(-EIO, true, "%s", text);
    }
}

static bool may_pass(uint32_t status)
{
    return status == 408 || status == 421 || status == 425 || status == 429 || status >= 500;
}

static struct http_verdict judge_proxy(uint32_t status)
{
    if (status == 407)
        return http_failure(-EACCES, false,
                            "the proxy wants a user and password (HTTP 407); put them in "
                            "https_proxy or http_proxy, as in http://USER:PASSWORD@HOST:PORT");
    return http_failure(-EIO, may_pass(status),
                        "the proxy does not connect to the server (HTTP %u); check https_proxy "
                        "and no_proxy",
                        status);
}

static struct http_verdict judge_web_page(uint32_t status)
{
    return http_failure(-EACCES, false,
                        "a web page comes instead of the image (HTTP %u), perhaps to sign in; "
                        "sign in to the network, or use a URL that downloads the file directly",
                        status);
}

static struct http_verdict judge_status(const struct http_reply *reply, const char *code)
{
    const uint32_t status = reply->status;
    if (status == 511)
        return judge_web_page(status);
    if (status == 401 || status == 403)
        return http_failure(-EACCES, false,
                            "access is denied (HTTP %u%s); check the keys, or whether the URL has "
                            "expired",
                            status, code);
    if (status == 404 || status == 410)
        return http_failure(-ENOENT, false,
                            "the server has no such object (HTTP %u%s); check the URL", status,
                            code);
    const bool passing = may_pass(status) || reply->retry_after > 0 ||
                         strcmp(code, " RequestTimeout") == 0 ||
                         strcmp(code, " OperationAborted") == 0;
    if (!passing && (status == 301 || status == 400) && reply->region[0] != '\0')
        return http_failure(-EINVAL, false, "HTTP %u%s; the bucket's AWS_REGION is %s", status,
                            code, reply->region);
    return http_failure(-EIO, passing, "the server answers HTTP %u%s", status, code);
}

/*
 * Of S3's explanation only the code is shown. The rest can quote the request with its token. Other
 * services and gateways refuse an expired token under other codes, or with no body at all.
 */
static struct http_verdict judge_refusal(const struct http_reply *reply)
{
    const uint32_t status = reply->status;
    const char *tag = strstr(reply->complaint, "<Code>");
    char code[48] = "";
    if (tag != NULL && sscanf(tag, "<Code>%40[A-Za-z]", code + 1) == 1)
        code[0] = ' ';
    struct http_verdict verdict = judge_status(reply, code);
    if (verdict.may_pass || (status != 400 && status != 401 && status != 403))
        return verdict;
    const bool has_expired =
        strcmp(code, " ExpiredToken") == 0 || strcmp(code, " TokenRefreshRequired") == 0;
    if (has_expired)
        verdict = http_failure(-EACCES, false, "the token has expired (HTTP %u%s)", status, code);
    else if (strcmp(code, " InvalidToken") == 0)
        verdict = http_failure(
            -EACCES, false,
            "the session token is missing or wrong (HTTP %u%s); give it whole, with its keys",
            status, code);
    if (reply->was_signed)
        verdict.blame = has_expired ? HTTP_KEYS_EXPIRED : HTTP_KEYS_DOUBTED;
    return verdict;
}

static struct http_verdict judge_change(void)
{
    return http_failure(-ESTALE, false,
                        "the object has changed on the server; open or mount it again");
}

/* Any part will do that holds the first byte asked for. The rest is then asked for again. */
static struct http_verdict judge_part(bool is_first, const struct http_range *range,
                                      const struct http_reply *reply)
{
    const uint64_t promised = reply->last - reply->first + 1;
    if (reply->first > range->offset || reply->last < range->offset || reply->received > promised ||
        (reply->broken_off && reply->taken == 0))
        return http_failure(-EIO, true, "the server sends another range than was asked for");
    if (!reply->broken_off && reply->received < promised)
        return http_failure(-EIO, true, "the reply is cut short");
    if (is_first && reply->identity.size == HTTP_UNKNOWN)
        return http_failure(-EIO, true, "the server does not tell the size of the object");
    return (struct http_verdict){.size = reply->identity.size};
}

/*
 * A cache may send the whole object until it has a copy. A large one is not opened on such a reply,
 * since a server that always does so would fail most reads later.
 */
static struct http_verdict judge_whole(const struct http_identity *pinned,
                                       const struct http_reply *reply)
{
    const uint64_t size = reply->broken_off ? reply->length : reply->received;
    if (pinned != NULL && reply->length == HTTP_UNKNOWN && size < pinned->size)
        return http_failure(-EIO, true, "the reply is cut short");
    if ((reply->broken_off && reply->taken == 0) || (pinned == NULL && size > HTTP_SKIP_MAX))
        return http_failure(-EOPNOTSUPP, true,
                            "the server ignores Range requests; use one that honours them, or "
                            "download the image");
    return (struct http_verdict){.size = size};
}

/* Some servers call every file HTML, so the type alone does not decide. */
static bool is_web_page(const struct http_identity *pinned, const struct http_range *range,
                        const struct http_reply *reply)
{
    const size_t length = strlen(FORMAT_MAGIC);
    if (!reply->is_web_page)
        return false;
    if (pinned != NULL)
        return reply->status != 206 && http_compare(pinned, &reply->identity) != HTTP_SAME;
    return reply->taken >= length && memcmp(range->buffer, FORMAT_MAGIC, length) != 0;
}

/* Every reply is compared, which unlike If-Match does not rely on the server or on strong tags. */
static struct http_verdict judge_data(const struct http_identity *pinned,
                                      const struct http_range *range,
                                      const struct http_reply *reply)
{
    if (is_web_page(pinned, range, reply))
        return judge_web_page(reply->status);
    const struct http_verdict verdict = reply->status == 206 || reply->first != HTTP_UNKNOWN
                                            ? judge_part(pinned == NULL, range, reply)
                                            : judge_whole(pinned, reply);
    if (pinned == NULL)
        return verdict;
    struct http_identity seen = reply->identity;
    seen.size = verdict.error == 0 ? verdict.size : seen.size;
    const enum http_likeness likeness = http_compare(pinned, &seen);
    if (likeness == HTTP_CHANGED)
        return judge_change();
    if (likeness == HTTP_UNPROVEN && verdict.error == 0)
        return http_failure(-EIO, true,
                            "the reply has no ETag or Last-Modified that shows the object to be "
                            "unchanged");
    return verdict;
}

struct http_verdict http_judge(const struct libcurl *curl, const struct http_identity *pinned,
                               const struct http_range *range, const struct http_reply *reply)
{
    if (reply->code == CURLE_ABORTED_BY_CALLBACK)
        return (struct http_verdict){.error = -EINTR};
    if (reply->from_proxy || reply->status == 407)
        return judge_proxy(reply->status);
    if (reply->code != CURLE_OK && !reply->broken_off)
        return judge_transport(curl, reply->code);
    /* The object ends before the range starts. */
    if (reply->status == 416)
        return pinned != NULL ? judge_change() : (struct http_verdict){.size = 0};
    return http_has_data(reply) ? judge_data(pinned, range, reply) : judge_refusal(reply);
}
