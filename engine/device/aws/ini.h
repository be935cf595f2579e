/* INI text as AWS's tools read it, which is the way of Python's configparser. */
#ifndef ENGINE_DEVICE_AWS_INI_H
#define ENGINE_DEVICE_AWS_INI_H

#include <stdint.h>

#include "engine/device/aws/parsers.h"

/*
 * Gets a section's heading as `name` with a NULL `value`, or a setting. The lines that are indented
 * below a setting are part of its value, each after a newline. An error ends the parse.
 */
typedef int ini_visitor(void *context, const char *name, const char *value);

/* Returns the visitor's error, -ENOMEM, or -EBADMSG for bad syntax. `line` then says where. */
int ini_visit(const struct inih *inih, const char *text, ini_visitor *visit, void *context,
              uint32_t *line);

#endif
