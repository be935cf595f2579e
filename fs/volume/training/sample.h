/*
 * A uniform sample of contents, in bounded memory. Each offer has a rank, which is a hash of
 * whatever names it, and the sample is the offers of lowest rank that fit. So it does not depend on
 * the order in which they come.
 */
#ifndef FS_VOLUME_TRAINING_SAMPLE_H
#define FS_VOLUME_TRAINING_SAMPLE_H

#include "engine/base/bytes.h"

struct sample;

/* What was drawn, by rising rank. It lasts as long as the sample. */
struct drawn {
    struct slice bytes; /* all pieces, one after another */
    const size_t *lengths;
    size_t count;
    uint64_t offered_bytes; /* what the pieces stand for */
};

/* It keeps up to `bytes`, and takes up to three times that in memory. */
int sample_create(size_t bytes, struct sample **out);
void sample_destroy(struct sample *sample);

/*
 * Any thread may call these two. sample_offer() counts `bytes` of contents, and says whether the
 * sample wants them. If so, sample_add() copies them, or a piece of them.
 */
bool sample_offer(struct sample *sample, uint64_t rank, uint64_t bytes);
int sample_add(struct sample *sample, uint64_t rank, struct slice piece);

/* Call it once, after the last offer. */
int sample_draw(struct sample *sample, struct drawn *out);

#endif
