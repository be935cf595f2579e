#include "tools/phfs/images/holder.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <time.h>

#include "tools/output/message.h"

enum {
    GRACE_MILLISECONDS = 3000,
    POLL_NANOSECONDS = 5000000,
};

static const char closing_name[] = "phfs-closing";

void holder_announce_closing(void)
{
    prctl(PR_SET_NAME, closing_name);
}

struct holder_name holder_name_of(int32_t pid)
{
    struct holder_name name = {""};
    char path[32];
    snprintf(path, sizeof path, "/proc/%" PRId32 "/comm", pid);
    FILE *file = fopen(path, "re");
    if (file == NULL)
        return name;
    if (fgets(name.text, sizeof name.text, file) != NULL)
        name.text[strcspn(name.text, "\n")] = '\0';
    fclose(file);
    return name;
}

bool holder_is_closing(int32_t pid)
{
    return strcmp(holder_name_of(pid).text, closing_name) == 0;
}

bool holder_wait(struct holder_wait *wait, int32_t pid)
{
    const uint64_t now = now_milliseconds();
    if (wait->deadline == 0 || holder_is_closing(pid))
        wait->deadline = now + GRACE_MILLISECONDS;
    if (now >= wait->deadline)
        return false;
    nanosleep(&(struct timespec){.tv_nsec = POLL_NANOSECONDS}, NULL);
    return true;
}
