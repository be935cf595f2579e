/*
 * Keeps fork() out of code that holds process-wide locks which are not ours, such as those of the
 * dynamic linker and of a TLS library. A child would find such a lock held for ever. fork() waits
 * until no thread is inside the gate, so stay only briefly, and do not enter it twice.
 */
#ifndef ENGINE_BASE_FORK_GATE_H
#define ENGINE_BASE_FORK_GATE_H

void fork_gate_enter(void);
void fork_gate_leave(void);

#endif
