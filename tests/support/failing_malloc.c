#include "tests/support/failing_malloc.h"

#include <stddef.h>

void *__real_malloc(size_t size);
void *__real_calloc(size_t count, size_t size);
void *__real_realloc(void *old, size_t size);

static uint64_t countdown;
static bool stays;
static bool fired;

void failing_malloc_arm(uint64_t n, bool persistent)
{
    countdown = n;
    stays = persistent;
    fired = false;
}

bool failing_malloc_fired(void)
{
    return fired;
}

static bool fails(void)
{
    if (countdown == 0)
        return fired && stays;
    fired = --countdown == 0;
    return fired;
}

void *__wrap_malloc(size_t size)
{
    return fails() ? NULL : __real_malloc(size);
}

void *__wrap_calloc(size_t count, size_t size)
{
    return fails() ? NULL : __real_calloc(count, size);
}

void *__wrap_realloc(void *old, size_t size)
{
    return fails() ? NULL : __real_realloc(old, size);
}
