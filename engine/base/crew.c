#include "engine/base/crew.h"

#include <sched.h>

uint32_t crew_cores(void)
{
    cpu_set_t allowed;
    const int count =
        sched_getaffinity(0, sizeof allowed, &allowed) == 0 ? CPU_COUNT(&allowed) : CREW_MAX;
    return count < CREW_MAX ? (uint32_t)count : CREW_MAX;
}

void crew_start(struct crew *crew, uint32_t count, void *(*work)(void *context), void *context)
{
    for (crew->count = 0; crew->count < count && crew->count < CREW_MAX; crew->count++)
        if (pthread_create(&crew->threads[crew->count], NULL, work, context) != 0)
            break;
}

void crew_join(struct crew *crew)
{
    while (crew->count > 0)
        pthread_join(crew->threads[--crew->count], NULL);
}
