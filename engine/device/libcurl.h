/* The functions of libcurl that the HTTP device uses. */
#ifndef ENGINE_DEVICE_LIBCURL_H
#define ENGINE_DEVICE_LIBCURL_H

#include <curl/curl.h>

#include "engine/base/report.h"

struct libcurl {
    typeof(curl_global_init) *global_init;
    typeof(curl_easy_init) *easy_init;
    typeof(curl_easy_reset) *easy_reset;
    typeof(curl_easy_setopt) *easy_setopt;
    typeof(curl_easy_perform) *easy_perform;
    typeof(curl_easy_getinfo) *easy_getinfo;
    typeof(curl_easy_cleanup) *easy_cleanup;
    typeof(curl_easy_strerror) *easy_strerror;
    typeof(curl_url) *url;
    typeof(curl_url_set) *url_set;
    typeof(curl_url_cleanup) *url_cleanup;
};

/* Loads and initialises the library once. Reports why not, and returns NULL. */
const struct libcurl *libcurl_load(const struct reporter *reporter);

#endif
