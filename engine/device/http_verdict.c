#include "engine/device/http_verdict.h"

#include <errno.h>
#include <stdarg.h>

#include "engine/base/bytes.h"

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
        return http_failure(-EINVAL, false, "cannot make the request: %s", text);
    case CURLE_OUT_OF_MEMORY:
        return http_failure(-ENOMEM, false, "%s", text);
    default:
        return http_failure(-EIO, true, "%s", text);
    }
}

/* Of S3's explanation only the code is shown. The rest can quote the request with its token. */
static struct http_verdict judge_refusal(const struct http_reply *reply)
{
    const uint32_t status = reply->status;
    const char *tag = strstr(reply->complaint, "<Code>");
    char code[48] = "";
    if (tag != NULL && sscanf(tag, "<Code>%40[A-Za-z]", code + 1) == 1)
        code[0] = ' ';
    if (status == 401 || status == 403)
        return http_failure(-EACCES, false,
                            "access is denied (HTTP %u%s); check the keys, or whether the URL has "
                            "expired",
                            status, code);
    if (status == 404 || status == 410)
        return http_failure(-ENOENT, false,
                            "the server has no such object (HTTP %u%s); check the URL", status,
                            code);
    if ((status == 301 || status == 400) && reply->region[0] != '\0')
        return http_failure(-EINVAL, false, "HTTP %u%s; the bucket's AWS_REGION is %s", status,
                            code, reply->region);
    return http_failure(-EIO, status == 408 || status == 429 || status >= 500,
                        "the server answers HTTP %u%s", status, code);
}

static struct http_verdict judge_part(const struct http_range *range,
                                      const struct http_reply *reply)
{
    if (!reply->has_range || reply->too_long || reply->first != range->offset ||
        reply->first >= reply->total ||
        reply->last != min_u64(range->offset + range->length, reply->total) - 1)
        return http_failure(-EIO, true, "the server sends another range than was asked for");
    if (reply->received != reply->last - reply->first + 1)
        return http_failure(-EIO, true, "the reply is cut short");
    return (struct http_verdict){.size = reply->total};
}

struct http_verdict http_judge(const struct libcurl *curl, const struct http_range *range,
                               const struct http_reply *reply)
{
    if (reply->code != CURLE_OK && !reply->too_long)
        return judge_transport(curl, reply->code);
    if (reply->status == 206)
        return judge_part(range, reply);
    /* The object ends before the range starts. */
    if (reply->status == 416)
        return (struct http_verdict){.size = 0};
    if (reply->status != 200)
        return judge_refusal(reply);
    if (range->offset == 0 && !reply->too_long)
        return (struct http_verdict){.size = reply->received};
    return http_failure(-EOPNOTSUPP, false,
                        "the server ignores Range requests; use one that honours them, or "
                        "download the image");
}
