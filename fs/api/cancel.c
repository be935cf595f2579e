/* A thread's wish to have its long calls cancelled, for the library's users. */
#include "fs/api/handle.h"

static _Thread_local struct cancellation cancellation;
static _Thread_local int (*callback)(void *context);

static bool ask(void *context)
{
    return callback(context) != 0;
}

void phfs_volume_cancel_when(int (*has_given_up)(void *context), void *context)
{
    callback = has_given_up;
    cancellation = (struct cancellation){.has_given_up = ask, .context = context};
    (void)cancellation_install(has_given_up != NULL ? &cancellation : NULL);
}
