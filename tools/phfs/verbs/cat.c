#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "engine/base/bytes.h"
#include "tools/output/message.h"
#include "tools/phfs/images/browse.h"
#include "tools/phfs/verbs/verbs.h"

enum {
    CHUNK_BYTES = 1 << 20 /* no blob is longer, so none is read twice */
};

/* Flushes, so that a complaint about the next path comes after these bytes. */
static void emit(struct browse *browse, const uint8_t *bytes, size_t length)
{
    if (fwrite(bytes, 1, length, stdout) == length && fflush(stdout) == 0)
        return;
    complain("standard output", "cannot write: %s", error_text(-errno));
    clearerr(stdout);
    browse->stopped = true;
}

static int copy_out(struct browse *browse, const char *path, const struct volume_attr *attr)
{
    (void)path;
    const size_t capacity = (size_t)min_u64(attr->size + 1, CHUNK_BYTES);
    uint8_t *chunk = malloc(capacity);
    int error = chunk != NULL ? 0 : -ENOMEM;
    size_t done = capacity;
    for (uint64_t at = 0; error == 0 && done == capacity && !browse->stopped; at += done) {
        error = volume_read(browse->image.volume, attr->ino, at, chunk, capacity, &done);
        emit(browse, chunk, done);
    }
    free(chunk);
    return error;
}

static int run(const struct arguments *arguments)
{
    return browse_run(arguments, true, copy_out);
}

const struct verb cat_verb = {
    .name = "cat",
    .summary = "Print files of an image without mounting it",
    .operands = {"IMAGE", "PATH"},
    .last_operand = OPERAND_REPEATED,
    .run = run,
    .usage_status = EXIT_USAGE,
};
