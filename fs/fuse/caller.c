#include "fs/fuse/caller.h"

#include <errno.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct thread_status {
    bool dead;
    uint64_t pending;
    uint64_t held_off; /* blocked or ignored */
    uint64_t caught;
};

static uint64_t bit_of(int number)
{
    return UINT64_C(1) << (number - 1);
}

static uint64_t mask_in(const char *line, const char *name)
{
    return strncmp(line, name, strlen(name)) == 0 ? strtoull(line + strlen(name), NULL, 16) : 0;
}

/* A /proc of another namespace would show a stranger under the caller's number. */
static bool is_proc_ours(void)
{
    char number[16] = "";
    return readlink("/proc/self", number, sizeof number - 1) > 0 &&
           strtol(number, NULL, 10) == getpid();
}

static bool read_status(uint32_t thread, struct thread_status *out)
{
    char line[256];
    (void)snprintf(line, sizeof line, "/proc/%u/status", thread);
    FILE *file = is_proc_ours() ? fopen(line, "re") : NULL;
    if (file == NULL)
        return false;
    while (fgets(line, sizeof line, file) != NULL) {
        out->dead |= strncmp(line, "State:\tZ", strlen("State:\tZ")) == 0;
        out->pending |= mask_in(line, "SigPnd:") | mask_in(line, "ShdPnd:");
        out->held_off |= mask_in(line, "SigBlk:") | mask_in(line, "SigIgn:");
        out->caught |= mask_in(line, "SigCgt:");
    }
    (void)fclose(file);
    return true;
}

enum caller_state caller_state_of(uint32_t thread)
{
    struct thread_status status = {0};
    if (thread == 0)
        return CALLER_HIDDEN;
    if (!read_status(thread, &status))
        return kill((pid_t)thread, 0) != 0 && errno == ESRCH ? CALLER_GONE : CALLER_HIDDEN;
    if (status.dead)
        return CALLER_GONE;
    const uint64_t harmless = bit_of(SIGCHLD) | bit_of(SIGCONT) | bit_of(SIGURG) |
                              bit_of(SIGWINCH) | bit_of(SIGSTOP) | bit_of(SIGTSTP) |
                              bit_of(SIGTTIN) | bit_of(SIGTTOU);
    const uint64_t ending = bit_of(SIGINT) | ~(status.caught | harmless);
    return (status.pending & ~status.held_off & ending) != 0 ? CALLER_LEAVING : CALLER_WAITING;
}
