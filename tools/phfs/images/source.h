/* All that mkfs or import reads: the sources in their order, and what the options leave of them. */
#ifndef TOOLS_PHFS_IMAGES_SOURCE_H
#define TOOLS_PHFS_IMAGES_SOURCE_H

#include "tools/phfs/images/origin.h"
#include "tools/phfs/images/selection.h"
#include "tools/phfs/images/transfer_report.h"

/* It starts zeroed, does not move, and always needs source_close(). */
struct source {
    /* The caller sets these before source_open(), but may set the walk's sort until it sends. */
    struct selection *selection;
    struct origin_options reading;
    struct transfer_owner owner;
    bool keeps_going;

    const char *name; /* of all of them, for messages */
    struct device_label label;
    const char *image;
    struct source_part *parts;
    size_t count;
    size_t capacity;
    struct transfer_report report; /* its listener is the one to give the sink */
};

/* Borrows the name. On failure it prints why. */
int source_add(struct source *source, const char *name);
size_t source_count_of(const struct source *source, const char *name);
/*
 * Checks the start of each source, and on failure prints why. `image` names the image that is to be
 * filled, which this does not touch.
 */
int source_open(struct source *source, const char *image);
/*
 * Sends every entry to a bulk sink, leaving out the image itself, but does not call finish(). The
 * result and that of finish() are as for transfer_report_end(), through which the latter must pass.
 * Problems have been printed, and the caller must print any other error.
 */
int source_send(struct source *source, struct sink *sink);
void source_close(struct source *source);

#endif
