/* Gives a compressed volume its dictionary as files come, on a thread that lasts for the work. */
#ifndef FS_VOLUME_TRAINING_LEARNER_H
#define FS_VOLUME_TRAINING_LEARNER_H

#include "fs/volume/state/volume_parts.h"

/* Sets the volume's `learner`. With `foreground`, the work is done in learner_note_file(). */
int learner_create(struct volume *volume, bool foreground);
/* Call it after a file was made, outside any change. */
void learner_note_file(struct volume *volume);
/*
 * Ends the work, and frees the learner if there is one. With `patient`, work on a small volume is
 * finished first, so that a short import leaves a dictionary too.
 */
void learner_destroy(struct volume *volume, bool patient);

/*
 * Keeps the learner from working until learner_resume(), and stops it if it is at work. -EBUSY if
 * it is suspended already.
 */
int learner_suspend(struct volume *volume);
void learner_resume(struct volume *volume);

#endif
