/* Strings from the environment and from AWS's files. */
#ifndef ENGINE_DEVICE_AWS_TEXT_H
#define ENGINE_DEVICE_AWS_TEXT_H

#define TEXT_BLANKS " \t\r\n"

/* The first of these variables that is set and not empty, or NULL. `second` may be NULL. */
const char *text_of_variable(const char *first, const char *second);

/* Allocates the result, which is NULL after -ENOMEM. */
int text_compose(char **out, const char *format, ...) __attribute__((format(printf, 2, 3)));

/*
 * Splits at blanks, with a shell's quotes and backslashes, and expands nothing. The list ends with
 * NULL, and one free() releases it. -EINVAL if a quote is left open or a backslash comes last.
 */
int text_split(const char *text, char ***out);

#endif
