#include "engine/device/remote/libcurl.h"

#include <pthread.h>
#include <stdio.h>

#include "engine/base/fork_gate.h"
#include "engine/device/library.h"

static struct {
    pthread_once_t once;
    struct libcurl functions;
    struct libcurl ungated;
    char failure[LIBRARY_FAILURE_MAX];
} loaded = {.once = PTHREAD_ONCE_INIT};

/* These may take the process-wide locks of the TLS library. */
static CURL *gated_easy_init(void)
{
    fork_gate_enter();
    CURL *result = loaded.ungated.easy_init();
    fork_gate_leave();
    return result;
}

static void gated_easy_cleanup(CURL *easy)
{
    fork_gate_enter();
    loaded.ungated.easy_cleanup(easy);
    fork_gate_leave();
}

static CURLMcode gated_multi_perform(CURLM *multi, int *running)
{
    fork_gate_enter();
    const CURLMcode result = loaded.ungated.multi_perform(multi, running);
    fork_gate_leave();
    return result;
}

static CURLMcode gated_multi_remove_handle(CURLM *multi, CURL *easy)
{
    fork_gate_enter();
    const CURLMcode result = loaded.ungated.multi_remove_handle(multi, easy);
    fork_gate_leave();
    return result;
}

static CURLMcode gated_multi_cleanup(CURLM *multi)
{
    fork_gate_enter();
    const CURLMcode result = loaded.ungated.multi_cleanup(multi);
    fork_gate_leave();
    return result;
}

static void load(void)
{
    struct libcurl *curl = &loaded.functions;
    const struct library_symbol symbols[] = {
        {"curl_global_init", &curl->global_init},
        {"curl_easy_init", &curl->easy_init},
        {"curl_easy_reset", &curl->easy_reset},
        {"curl_easy_setopt", &curl->easy_setopt},
        {"curl_easy_getinfo", &curl->easy_getinfo},
        {"curl_easy_cleanup", &curl->easy_cleanup},
        {"curl_easy_strerror", &curl->easy_strerror},
        {"curl_url", &curl->url},
        {"curl_url_set", &curl->url_set},
        {"curl_url_cleanup", &curl->url_cleanup},
        {"curl_url_get", &curl->url_get},
        {"curl_free", &curl->free},
        {"curl_getdate", &curl->getdate},
        {"curl_multi_init", &curl->multi_init},
        {"curl_multi_add_handle", &curl->multi_add_handle},
        {"curl_multi_perform", &curl->multi_perform},
        {"curl_multi_poll", &curl->multi_poll},
        {"curl_multi_info_read", &curl->multi_info_read},
        {"curl_multi_remove_handle", &curl->multi_remove_handle},
        {"curl_multi_cleanup", &curl->multi_cleanup},
        {NULL, NULL},
    };
    if (!library_load("libcurl.so.4", symbols, loaded.failure))
        return;
    loaded.ungated = *curl;
    curl->easy_init = gated_easy_init;
    curl->easy_cleanup = gated_easy_cleanup;
    curl->multi_perform = gated_multi_perform;
    curl->multi_remove_handle = gated_multi_remove_handle;
    curl->multi_cleanup = gated_multi_cleanup;
    const CURLcode code = curl->global_init(CURL_GLOBAL_DEFAULT);
    if (code != CURLE_OK)
        (void)snprintf(loaded.failure, sizeof loaded.failure, "%s", curl->easy_strerror(code));
}

const struct libcurl *libcurl_load(const struct reporter *reporter)
{
    fork_gate_enter();
    pthread_once(&loaded.once, load);
    fork_gate_leave();
    if (loaded.failure[0] == '\0')
        return &loaded.functions;
    report(reporter, "cannot load libcurl: %s; install libcurl4", loaded.failure);
    return NULL;
}
