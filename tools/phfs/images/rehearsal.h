/*
 * Reproducible images, for mkfs and import. With a seed, the source is first loaded into a nameless
 * image: the rehearsal. That settles all that hangs on the source's order, such as which of two
 * entries wins. The real image is then filled from it, in an order that the seed decides.
 *
 * The real image's UUID and secret come from a digest of the seed and that tree, so two different
 * images never share them, and whatever tells images apart by them stays right.
 */
#ifndef TOOLS_PHFS_IMAGES_REHEARSAL_H
#define TOOLS_PHFS_IMAGES_REHEARSAL_H

#include "engine/maintain/load.h"
#include "fs/transfer/image/canonical_sink.h"
#include "tools/phfs/images/image.h"
#include "tools/phfs/images/source.h"

/* It does not move once it has been parsed. Without a seed, nothing is rehearsed. */
struct rehearsal {
    const char *seed;
    struct canonical_rules rules;
    uint64_t digest;
    struct device_ops device_ops;
    struct image_handle image;
};

/* Takes --seed, which may be NULL, and reads SOURCE_DATE_EPOCH. On failure it prints why. */
bool rehearsal_parse(const char *seed, struct rehearsal *out);
/* Sets what must not depend on the machine or the moment, for the real image. */
void rehearsal_fix_options(const struct rehearsal *rehearsal, struct volume_options *options);

/*
 * Both read the whole source, and print any failure. The first comes before volume_create(): it
 * sets the format's seed, and zeroes a device that cannot be emptied. Its source may be NULL.
 */
int rehearse_load(struct rehearsal *rehearsal, struct source *source,
                  const struct store_load_options *sorting, struct image_handle *image,
                  struct volume_format *format);
int rehearse_merge(struct rehearsal *rehearsal, struct source *source,
                   const struct store_load_options *sorting, struct image_handle *image,
                   const char *into);

/* In place of source_send(). */
int rehearsal_send(struct rehearsal *rehearsal, struct source *source, struct sink *sink);
void rehearsal_end(struct rehearsal *rehearsal);

#endif
