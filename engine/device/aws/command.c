#include "engine/device/aws/command.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include "engine/base/cancellation.h"
#include "engine/base/clock.h"

enum {
    EXIT_STEP_MILLISECONDS = 2
};

static bool has_terminal(void)
{
    const int terminal = open("/dev/tty", O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (terminal >= 0)
        close(terminal);
    return terminal >= 0;
}

/* The host may block or ignore signals, as the daemon and Python do. The program must not. */
static int set_attributes(posix_spawnattr_t *attributes, bool has_own_group)
{
    sigset_t none;
    sigset_t all;
    sigemptyset(&none);
    sigfillset(&all);
    int number = posix_spawnattr_setsigmask(attributes, &none);
    if (number == 0)
        number = posix_spawnattr_setsigdefault(attributes, &all);
    if (number == 0)
        number = posix_spawnattr_setflags(attributes,
                                          (int16_t)(POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF |
                                                    (has_own_group ? POSIX_SPAWN_SETPGROUP : 0)));
    return -number;
}

static int set_files(posix_spawn_file_actions_t *actions, int output, const char *directory)
{
    int number = posix_spawn_file_actions_adddup2(actions, output, STDOUT_FILENO);
    if (number == 0)
        number = posix_spawn_file_actions_addopen(actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    if (number == 0)
        number = posix_spawn_file_actions_addclosefrom_np(actions, STDERR_FILENO + 1);
    if (number == 0 && directory != NULL && access(directory, X_OK) == 0)
        number = posix_spawn_file_actions_addchdir_np(actions, directory);
    return -number;
}

static int start(char *const *words, const char *directory, int output, bool has_own_group,
                 pid_t *child)
{
    posix_spawnattr_t attributes;
    posix_spawn_file_actions_t actions;
    int error = -posix_spawnattr_init(&attributes);
    if (error < 0)
        return error;
    error = -posix_spawn_file_actions_init(&actions);
    if (error == 0) {
        error = set_attributes(&attributes, has_own_group);
        if (error == 0)
            error = set_files(&actions, output, directory);
        if (error == 0)
            error = -posix_spawnp(child, words[0], &actions, &attributes, words, environ);
        posix_spawn_file_actions_destroy(&actions);
    }
    posix_spawnattr_destroy(&attributes);
    return error;
}

/* Takes what has been written so far. At the end of the pipe, it stops watching that. */
static void drain(struct pollfd *pipe, struct command_result *out)
{
    while (out->length < sizeof out->output && poll(pipe, 1, 0) > 0) {
        const ssize_t count =
            read(pipe->fd, out->output + out->length, sizeof out->output - out->length);
        if (count > 0)
            out->length += (size_t)count;
        else
            pipe->fd = -1;
    }
}

/*
 * It waits for the program and not for the pipe's end, which an agent that the program has started,
 * or a fork() of the host, may hold open. If the host reaps children itself, the status stays 0.
 */
static int await(pid_t child, int input, uint32_t timeout_seconds, struct command_result *out)
{
    const uint64_t deadline = clock_milliseconds() + (uint64_t)timeout_seconds * 1000;
    struct pollfd pipe = {.fd = input, .events = POLLIN};
    for (;;) {
        const bool has_ended = waitpid(child, &out->status, WNOHANG) != 0;
        drain(&pipe, out);
        if (has_ended)
            return 0;
        if (out->length == sizeof out->output)
            return -EMSGSIZE;
        if (cancellation_check() < 0)
            return -EINTR;
        if (clock_milliseconds() >= deadline)
            return -ETIMEDOUT;
        (void)poll(&pipe, 1,
                   pipe.fd >= 0 ? CANCELLATION_STEP_MILLISECONDS : EXIT_STEP_MILLISECONDS);
    }
}

int command_run(char *const *words, const char *directory, uint32_t timeout_seconds,
                struct command_result *out)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0)
        return -errno;
    out->status = 0;
    out->length = 0;
    /* In our group it can prompt and gets Ctrl-C. In its own, its children can be killed too. */
    const bool has_own_group = !has_terminal();
    pid_t child = 0;
    int error = start(words, directory, ends[1], has_own_group, &child);
    close(ends[1]);
    if (error == 0) {
        error = await(child, ends[0], timeout_seconds, out);
        if (error < 0 && kill(has_own_group ? -child : child, SIGKILL) == 0)
            (void)TEMP_FAILURE_RETRY(waitpid(child, NULL, 0));
    }
    close(ends[0]);
    return error;
}
