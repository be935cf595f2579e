/* The functions of libcurl that the HTTP device uses. */
#ifndef ENGINE_DEVICE_REMOTE_LIBCURL_H
#define ENGINE_DEVICE_REMOTE_LIBCURL_H

#include <curl/curl.h>

#include "engine/base/report.h"

struct libcurl {
    typeof(curl_global_init) *global_init;
    typeof(curl_easy_init) *easy_init;
    typeof(curl_easy_reset) *easy_reset;
    typeof(curl_easy_setopt) *easy_setopt;
    typeof(curl_easy_getinfo) *easy_getinfo;
    typeof(curl_easy_cleanup) *easy_cleanup;
    typeof(curl_easy_strerror) *easy_strerror;
    typeof(curl_url) *url;
    typeof(curl_url_set) *url_set;
    typeof(curl_url_cleanup) *url_cleanup;
    typeof(curl_url_get) *url_get;
    typeof(curl_free) *free;
    typeof(curl_getdate) *getdate;
    typeof(curl_multi_init) *multi_init;
    typeof(curl_multi_add_handle) *multi_add_handle;
    typeof(curl_multi_perform) *multi_perform;
    typeof(curl_multi_poll) *multi_poll;
    typeof(curl_multi_info_read) *multi_info_read;
    typeof(curl_multi_remove_handle) *multi_remove_handle;
    typeof(curl_multi_cleanup) *multi_cleanup;
};

/* Loads and initialises the library once. Reports why not, and returns NULL. */
const struct libcurl *libcurl_load(const struct reporter *reporter);

#endif
