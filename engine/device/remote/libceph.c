#include "engine/device/remote/libceph.h"

#include <pthread.h>

#include "engine/base/fork_gate.h"
#include "engine/device/library.h"

static struct {
    pthread_once_t once;
    struct libceph functions;
    char failure[LIBRARY_FAILURE_MAX];
} loaded = {.once = PTHREAD_ONCE_INIT};

/* librbd brings librados with it. */
static void load(void)
{
#define SYMBOL(name) {#name, &loaded.functions.name},
    const struct library_symbol symbols[] = {LIBCEPH_FUNCTIONS(SYMBOL){NULL, NULL}};
#undef SYMBOL
    (void)library_load("librbd.so.1", symbols, loaded.failure);
}

const struct libceph *libceph_load(const struct reporter *reporter)
{
    fork_gate_enter();
    pthread_once(&loaded.once, load);
    fork_gate_leave();
    if (loaded.failure[0] == '\0')
        return &loaded.functions;
    report(reporter, "cannot load librbd: %s; install librbd1", loaded.failure);
    return NULL;
}
