#include "fs/fuse/caller.h"

#include <errno.h>
#include <linux/capability.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

enum {
    SLEEP_TRIES = 1000, /* to find the caller asleep */
    SLEEP_TRY_MICROSECONDS = 100,
};

struct thread_status {
    bool dead;
    uint64_t pending;
    uint64_t held_off; /* blocked or ignored */
    uint64_t caught;
    uint64_t capabilities;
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

static FILE *open_in_proc(uint32_t thread, const char *name)
{
    char path[64];
    (void)snprintf(path, sizeof path, "/proc/%u/%s", thread, name);
    return is_proc_ours() ? fopen(path, "re") : NULL;
}

static bool read_status(uint32_t thread, struct thread_status *out)
{
    char line[256];
    FILE *file = open_in_proc(thread, "status");
    if (file == NULL)
        return false;
    while (fgets(line, sizeof line, file) != NULL) {
        out->dead |= strncmp(line, "State:\tZ", strlen("State:\tZ")) == 0;
        out->pending |= mask_in(line, "SigPnd:") | mask_in(line, "ShdPnd:");
        out->held_off |= mask_in(line, "SigBlk:") | mask_in(line, "SigIgn:");
        out->caught |= mask_in(line, "SigCgt:");
        out->capabilities |= mask_in(line, "CapEff:");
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

bool caller_lacks_fsetid(uint32_t thread)
{
    struct thread_status status = {0};
    return read_status(thread, &status) && !(status.capabilities & CAP_TO_MASK(CAP_FSETID));
}

static enum caller_call call_numbered(int64_t number)
{
    switch (number) {
#ifdef SYS_chown
    case SYS_chown:
    case SYS_lchown:
#endif
    case SYS_fchown:
    case SYS_fchownat:
        return CALL_CHOWN;
    case SYS_write:
    case SYS_writev:
    case SYS_pwrite64:
    case SYS_pwritev:
    case SYS_pwritev2:
    case SYS_fallocate:
    case SYS_splice:
    case SYS_sendfile:
    case SYS_copy_file_range:
        return CALL_WRITE;
    default:
        return CALL_HIDDEN;
    }
}

/* The request can arrive before its caller has gone to sleep, and until then /proc has no number.
 */
enum caller_call caller_call_of(uint32_t thread)
{
    for (uint32_t i = 0; i < SLEEP_TRIES; i++) {
        char line[32];
        FILE *file = open_in_proc(thread, "syscall");
        const bool is_shown = file != NULL && fgets(line, sizeof line, file) != NULL;
        if (file != NULL)
            (void)fclose(file);
        if (!is_shown)
            break;
        if (strcmp(line, "running\n") != 0)
            return call_numbered(strtol(line, NULL, 10));
        (void)usleep(SLEEP_TRY_MICROSECONDS);
    }
    return CALL_HIDDEN;
}
