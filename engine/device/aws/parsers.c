#include "engine/device/aws/parsers.h"

#include <pthread.h>

#include "engine/base/fork_gate.h"
#include "engine/device/library.h"

struct loading {
    pthread_once_t once;
    char failure[LIBRARY_FAILURE_MAX];
};

static struct inih inih;
static struct jansson jansson;
static struct loading inih_loading = {.once = PTHREAD_ONCE_INIT};
static struct loading jansson_loading = {.once = PTHREAD_ONCE_INIT};

static void load_inih(void)
{
    const struct library_symbol symbols[] = {{"ini_parse_stream", &inih.parse_stream},
                                             {NULL, NULL}};
    (void)library_load("libinih.so.1", symbols, inih_loading.failure);
}

static void load_jansson(void)
{
    const struct library_symbol symbols[] = {
        {"json_loadb", &jansson.loadb},
        {"json_unpack", &jansson.unpack},
        {"json_delete", &jansson.destroy},
        {NULL, NULL},
    };
    (void)library_load("libjansson.so.4", symbols, jansson_loading.failure);
}

static bool load_once(struct loading *loading, void (*load)(void))
{
    fork_gate_enter();
    pthread_once(&loading->once, load);
    fork_gate_leave();
    return loading->failure[0] == '\0';
}

const struct inih *inih_load(const struct reporter *reporter)
{
    if (load_once(&inih_loading, load_inih))
        return &inih;
    report(reporter, "cannot load inih, which reads AWS's files: %s; install libinih1",
           inih_loading.failure);
    return NULL;
}

const struct jansson *jansson_load(const struct reporter *reporter)
{
    if (load_once(&jansson_loading, load_jansson))
        return &jansson;
    report(reporter, "cannot load Jansson, which credential_process needs: %s; install libjansson4",
           jansson_loading.failure);
    return NULL;
}
