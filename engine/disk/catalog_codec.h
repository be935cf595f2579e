/* Encodes the catalog as a list of operations. Only catalog.c and catalog_disk.c use this. */
#ifndef ENGINE_DISK_CATALOG_CODEC_H
#define ENGINE_DISK_CATALOG_CODEC_H

#include "engine/disk/catalog.h"

void catalog_encode_all(const struct catalog *catalog, struct writer *out);
void catalog_encode_patches(const struct catalog *catalog, struct writer *out);
int catalog_decode(struct catalog *catalog, struct slice section);

static inline uint64_t read_units(struct reader *reader)
{
    return reader_varint_max(reader, FORMAT_END / FORMAT_UNIT) * FORMAT_UNIT;
}

/* ---- catalog_stranded.c and catalog_stage.c: each decodes the operations that it encodes ---- */

void catalog_encode_stranded(const struct catalog *catalog, struct writer *out);
int catalog_decode_stranded(struct catalog *catalog, enum catalog_operation code,
                            struct reader *reader);
void catalog_encode_stage(const struct catalog *catalog, struct writer *out);
int catalog_decode_stage(struct catalog *catalog, enum catalog_operation code,
                         struct reader *reader);
/* The most that the stage takes in a snapshot. */
uint64_t catalog_stage_bound(const struct catalog *catalog);
/* Whether every staged record belongs to a group, and every run page holds one or is stranded. */
bool catalog_stage_is_whole(const struct catalog *catalog);

#endif
