#include "engine/device/library.h"

#include <dlfcn.h>
#include <stdio.h>
#include <string.h>

bool library_load(const char *soname, const struct library_symbol *symbols,
                  char failure[LIBRARY_FAILURE_MAX])
{
    void *library = dlopen(soname, RTLD_LAZY | RTLD_LOCAL);
    bool good = library != NULL;
    for (; good && symbols->name != NULL; symbols++) {
        const void *function = dlsym(library, symbols->name);
        memcpy(symbols->pointer, &function, sizeof function);
        good = function != NULL;
    }
    if (!good)
        (void)snprintf(failure, LIBRARY_FAILURE_MAX, "%s", dlerror());
    return good;
}
