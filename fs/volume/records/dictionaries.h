/*
 * A volume's zstd dictionaries in memory, and the bare frames that use them. A bare frame is zstd's
 * blocks alone: its record already tells the dictionary and the length, and has a checksum.
 *
 * A dictionary stays here until the volume closes, even once the image has dropped it. So a reader
 * needs no lock, and can decode a record however long ago it got it.
 */
#ifndef FS_VOLUME_RECORDS_DICTIONARIES_H
#define FS_VOLUME_RECORDS_DICTIONARIES_H

#include <zstd.h>

#include "engine/base/bytes.h"
#include "fs/volume/records/format.h"

struct dictionaries;

/* They can compress at `level`, or if that is 0 only decompress. */
int dictionaries_create(uint32_t level, struct dictionaries **out);
void dictionaries_destroy(struct dictionaries *all);

/* ---- For one thread at a time ---- */

/* A number that has not been used since opening, or 0. */
uint8_t dictionaries_free_number(const struct dictionaries *all);
/* Copies the bytes. -EINVAL if zstd refuses them, or if the number is invalid or taken. */
int dictionaries_add(struct dictionaries *all, uint8_t number, struct slice bytes);
/* Takes back an addition that nothing has used. */
void dictionaries_remove(struct dictionaries *all, uint8_t number);
void dictionaries_set_current(struct dictionaries *all, uint8_t number);
/* No frame may be compressed meanwhile. */
int dictionaries_set_level(struct dictionaries *all, uint32_t level);

/* ---- For any thread ---- */

/* The number of the one for new frames; 0 is none. */
uint8_t dictionaries_current(const struct dictionaries *all);
/* Empty if there is no such dictionary. */
struct slice dictionaries_bytes(const struct dictionaries *all, uint8_t number);

/* The frame lies within `buffer`, which has ZSTD_compressBound() bytes. */
int frame_compress(const struct dictionaries *all, uint8_t number, ZSTD_CCtx *context,
                   struct slice plain, uint8_t *buffer, struct slice *frame);
/*
 * Decodes a frame of any codec but the plain one, to exactly `decoded` bytes, or gives -EBADMSG. It
 * allocates nothing that the frame asks for.
 */
int frame_decompress(struct dictionaries *all, uint8_t codec, struct slice frame, uint8_t *out,
                     uint32_t decoded);

#endif
