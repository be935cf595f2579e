/* The main() of every test program. */
#ifndef TESTS_SUPPORT_RUNNER_H
#define TESTS_SUPPORT_RUNNER_H

#include <check.h>
#include <stdbool.h>
#include <string.h>

/* Each test program defines this, and adds its tests to the one case. */
void add_tests(TCase *tests);

/* Whether PHFS_LONG asks for the long runs. */
bool long_mode(void);

/* Asserts that a call returns 0. */
#define ck_ok(call) ck_assert_int_eq((call), 0)

static inline void ck_contains(const char *text, const char *part)
{
    ck_assert_msg(strstr(text, part) != NULL, "no '%s' in\n%.2000s", part, text);
}

#endif
