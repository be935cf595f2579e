/* What mkfs and import read: a directory, an archive, or "-" for an archive on standard input. */
#ifndef TOOLS_PHFS_IMAGES_SOURCE_H
#define TOOLS_PHFS_IMAGES_SOURCE_H

#include "fs/transfer/host/walk.h"
#include "tools/phfs/images/transfer_report.h"

/* It does not move while it is open. */
struct source {
    const char *name;
    const char *image;
    int fd;
    struct walk_options walk;       /* for a directory; the caller may set them before sending */
    struct archive_source *archive; /* NULL for a directory */
    struct transfer_report report;  /* its listener is the one to give the sink */
};

/*
 * On failure it prints why, and the source needs no closing. `image` names the image that is to be
 * filled, which this does not touch.
 */
int source_open(struct source *source, const char *name, const char *image);
/*
 * Sends every entry, leaving out the image itself, but does not call finish(). Returns -ECANCELED
 * if there were problems, which have been printed. The caller must print any other error. The
 * sink's finish() may add problems, so pass its result through transfer_report_end().
 */
int source_send(struct source *source, struct sink *sink);
void source_close(struct source *source);

#endif
