/* Runs another program for what it prints, from any thread of any host program. */
#ifndef ENGINE_DEVICE_AWS_COMMAND_H
#define ENGINE_DEVICE_AWS_COMMAND_H

#include <stddef.h>
#include <stdint.h>

enum {
    COMMAND_OUTPUT_MAX = 64 << 10
};

struct command_result {
    int status; /* as from waitpid() */
    size_t length;
    char output[COMMAND_OUTPUT_MAX];
};

/*
 * The program starts in `directory` if that still exists, has no input, and shares standard error.
 * Returns why it could not start, or else -ETIMEDOUT, -EMSGSIZE or -EINTR after killing it.
 */
int command_run(char *const *words, const char *directory, uint32_t timeout_seconds,
                struct command_result *out);

#endif
