/*
 * A bounded table of notes that never go out of date. It only grows, so any thread may use it
 * without a lock. Once it is full it keeps what it has, which serves random reads as well as any
 * eviction would.
 */
#ifndef ENGINE_BASE_MEMO_H
#define ENGINE_BASE_MEMO_H

#include <stddef.h>
#include <stdint.h>

/* Starts zeroed but for `bytes`, and takes no memory before its first note. */
struct memo {
    uint64_t bytes;
    struct memo_block *_Atomic block;
};

void memo_destroy(struct memo *memo);
/* The latest note under this key, or NULL. Notes are aligned to 8 bytes. */
const void *memo_find(const struct memo *memo, uint64_t key);
/* Starts to load the first `length` bytes of what is probably that note. */
void memo_prefetch(const struct memo *memo, uint64_t key, size_t length);
/* Room for a note, or NULL. The caller fills it, and then publishes it. */
void *memo_reserve(struct memo *memo, size_t length);
void memo_publish(struct memo *memo, uint64_t key, void *note);

#endif
