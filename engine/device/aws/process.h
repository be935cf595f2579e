/* Gets keys from a profile's credential_process. */
#ifndef ENGINE_DEVICE_AWS_PROCESS_H
#define ENGINE_DEVICE_AWS_PROCESS_H

#include "engine/device/aws/keys.h"
#include "engine/device/aws/place.h"

/*
 * -EAGAIN if the command says that it has failed, and -ETIMEDOUT if it hangs. It reports every
 * failure but -ENOMEM and -EINTR, and never quotes the command or its output, which may hold keys.
 */
int aws_process_ask(const struct aws_place *place, const char *command, uint32_t timeout_seconds,
                    const struct reporter *reporter, struct aws_keys *out);

#endif
