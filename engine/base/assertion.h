/*
 * ASSERT states what the code takes for granted. It is checked in the builds for tests and fuzzing
 * (meson's option `assertions`), and elsewhere only compiled. Bytes from an image are input: they
 * are checked and refused, and never reach an assertion.
 */
#ifndef ENGINE_BASE_ASSERTION_H
#define ENGINE_BASE_ASSERTION_H

#include <assert.h>

#ifdef PHFS_ASSERTIONS
#define ASSERT(condition) assert(condition)
#else
#define ASSERT(condition) ((void)(0 && (condition)))
#endif

#endif
