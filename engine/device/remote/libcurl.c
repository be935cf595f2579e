#include "engine/device/remote/libcurl.h"

#include <pthread.h>
#include <stdio.h>

#include "engine/device/remote/library.h"

static struct {
    pthread_once_t once;
    struct libcurl functions;
    char failure[LIBRARY_FAILURE_MAX];
} loaded = {.once = PTHREAD_ONCE_INIT};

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
    const CURLcode code = curl->global_init(CURL_GLOBAL_DEFAULT);
    if (code != CURLE_OK)
        (void)snprintf(loaded.failure, sizeof loaded.failure, "%s", curl->easy_strerror(code));
}

const struct libcurl *libcurl_load(const struct reporter *reporter)
{
    pthread_once(&loaded.once, load);
    if (loaded.failure[0] == '\0')
        return &loaded.functions;
    report(reporter, "cannot load libcurl: %s; install libcurl4", loaded.failure);
    return NULL;
}
