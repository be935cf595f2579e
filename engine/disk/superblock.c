#include "engine/disk/superblock.h"

#include <errno.h>
#include <inttypes.h>

struct pointer pointer_decode(const struct disk_pointer *disk)
{
    return (struct pointer){le64_get(&disk->offset), le64_get(&disk->length),
                            le64_get(&disk->checksum)};
}

void pointer_encode(struct disk_pointer *disk, const struct pointer *pointer)
{
    le64_set(&disk->offset, pointer->offset);
    le64_set(&disk->length, pointer->length);
    le64_set(&disk->checksum, pointer->checksum);
}

static struct store_features features_decode(const struct disk_features *disk)
{
    return (struct store_features){le32_get(&disk->ignore), le32_get(&disk->read_only),
                                   le32_get(&disk->refuse)};
}

static void features_encode(struct disk_features *disk, const struct store_features *features)
{
    le32_set(&disk->ignore, features->ignore);
    le32_set(&disk->read_only, features->read_only);
    le32_set(&disk->refuse, features->refuse);
}

static struct annex annex_decode(const struct disk_annex *disk, const struct superblock *super)
{
    const struct annex annex = {le64_get(&disk->offset), le64_get(&disk->length),
                                le64_get(&disk->generation)};
    const bool current = (super->features.ignore & FEATURE_ANNEX) &&
                         le64_get(&disk->commit) == super->commit &&
                         annex.generation == super->generation;
    const uint64_t size = min_u64(super->image_size, FORMAT_END);
    const bool inside = max_u64(annex.offset, annex.length) < size &&
                        annex.offset + annex_extent(&annex).length <= size;
    return current && inside ? annex : (struct annex){0};
}

static void annex_encode(struct disk_superblock *disk, const struct superblock *super)
{
    const bool present = super->annex.length > 0;
    le32_set(&disk->features.ignore,
             (super->features.ignore & ~(uint32_t)FEATURE_ANNEX) | (present ? FEATURE_ANNEX : 0));
    le64_set(&disk->annex.offset, super->annex.offset);
    le64_set(&disk->annex.length, super->annex.length);
    le64_set(&disk->annex.commit, present ? super->commit : 0);
    le64_set(&disk->annex.generation, super->annex.generation);
}

static uint64_t checksum_of(const struct disk_superblock *disk)
{
    return plain_checksum(
        slice_of(&disk->version, sizeof *disk - offsetof(struct disk_superblock, version)));
}

static void decode(struct superblock *super, const struct disk_superblock *disk)
{
    *super = (struct superblock){
        .state = le32_get(&disk->state),
        .features = features_decode(&disk->features),
        .application = le32_get(&disk->application),
        .application_features = features_decode(&disk->application_features),
        .page_size = le32_get(&disk->page_size),
        .group_pages = le32_get(&disk->group_pages),
        .header_kind = le32_get(&disk->header_kind),
        .commit = le64_get(&disk->commit),
        .generation = le64_get(&disk->generation),
        .image_size = le64_get(&disk->image_size),
        .size_limit = le64_get(&disk->size_limit),
        .records = le64_get(&disk->records),
        .snapshot = pointer_decode(&disk->snapshot),
        .deltas = pointer_decode(&disk->deltas),
        .delta_capacity = le64_get(&disk->delta_capacity),
        .log_nonce = le64_get(&disk->log_nonce),
        .log.chunk = {le64_get(&disk->log_offset), le64_get(&disk->log_length)},
        .log.used = le64_get(&disk->log_position),
        .log.sequence = le64_get(&disk->log_sequence),
        .cataloged = le64_get(&disk->cataloged),
        .record_bytes = le64_get(&disk->record_bytes),
        .buckets = le32_get(&disk->buckets),
        .staged_records = le64_get(&disk->staged_records),
    };
    super->annex = annex_decode(&disk->annex, super);
    memcpy(super->uuid, disk->uuid, sizeof super->uuid);
    memcpy(super->secret, disk->secret, sizeof super->secret);
    memcpy(super->label, disk->label, STORE_LABEL_MAX);
    memcpy(super->reserved, disk->reserved, sizeof super->reserved);
    for (uint32_t i = 0; i < FORMAT_REGISTERS; i++)
        super->registers[i] = le64_get(&disk->registers[i]);
}

static void encode(struct disk_superblock *disk, const struct superblock *super)
{
    *disk = (struct disk_superblock){.magic = FORMAT_MAGIC};
    le32_set(&disk->version, FORMAT_VERSION);
    le32_set(&disk->state, super->state);
    features_encode(&disk->features, &super->features);
    le32_set(&disk->application, super->application);
    features_encode(&disk->application_features, &super->application_features);
    le32_set(&disk->page_size, super->page_size);
    le32_set(&disk->group_pages, super->group_pages);
    le32_set(&disk->header_kind, super->header_kind);
    annex_encode(disk, super);
    memcpy(disk->uuid, super->uuid, sizeof disk->uuid);
    memcpy(disk->secret, super->secret, sizeof disk->secret);
    memcpy(disk->label, super->label, sizeof disk->label);
    le64_set(&disk->commit, super->commit);
    le64_set(&disk->generation, super->generation);
    le64_set(&disk->image_size, super->image_size);
    le64_set(&disk->size_limit, super->size_limit);
    le64_set(&disk->records, super->records);
    pointer_encode(&disk->snapshot, &super->snapshot);
    pointer_encode(&disk->deltas, &super->deltas);
    le64_set(&disk->delta_capacity, super->delta_capacity);
    le64_set(&disk->log_nonce, super->log_nonce);
    le64_set(&disk->log_offset, super->log.chunk.offset);
    le64_set(&disk->log_length, super->log.chunk.length);
    le64_set(&disk->log_position, super->log.used);
    le64_set(&disk->log_sequence, super->log.sequence);
    le64_set(&disk->cataloged, super->cataloged);
    le64_set(&disk->record_bytes, super->record_bytes);
    le32_set(&disk->buckets, super->buckets);
    le64_set(&disk->staged_records, super->staged_records);
    for (uint32_t i = 0; i < FORMAT_REGISTERS; i++)
        le64_set(&disk->registers[i], super->registers[i]);
    memcpy(disk->reserved, super->reserved, sizeof disk->reserved);
    le64_set(&disk->checksum, checksum_of(disk));
}

static enum twin_state read_twin(struct io *io, uint32_t twin, struct disk_superblock *disk)
{
    const uint64_t offset = superblock_offset(twin);
    const uint64_t size = io_size(io);
    *disk = (struct disk_superblock){0};
    if (size <= offset)
        return TWIN_ABSENT;
    if (io_read(io, disk, (size_t)min_u64(sizeof *disk, size - offset), offset) < 0)
        return TWIN_DAMAGED;
    if (memcmp(disk->magic, FORMAT_MAGIC, sizeof disk->magic) != 0)
        return TWIN_ABSENT;
    return le64_get(&disk->checksum) == checksum_of(disk) ? TWIN_GOOD : TWIN_DAMAGED;
}

static int explain_none(struct io *io, const enum twin_state twins[2])
{
    const uint64_t size = io_size(io);
    if (twins[0] == TWIN_ABSENT && twins[1] == TWIN_ABSENT) {
        report(&io->reporter, "%s; mkfs makes one",
               size == 0 ? "empty, not a phfs image" : "not a phfs image");
        return -EMEDIUMTYPE;
    }
    if (size < sizeof(struct disk_superblock))
        report(&io->reporter, "truncated to %" PRIu64 " bytes; copy it again", size);
    else
        report(&io->reporter, "no superblock is readable; restore the image from a copy");
    return -EUCLEAN;
}

int superblock_read(struct io *io, bool both, struct superblock *out, enum twin_state twins[2])
{
    struct disk_superblock disks[2];
    twins[0] = read_twin(io, 0, &disks[0]);
    if (!both && twins[0] == TWIN_GOOD && le32_get(&disks[0].state) == STATE_CLEAN) {
        disks[1] = disks[0];
        twins[1] = TWIN_GOOD;
    } else {
        twins[1] = read_twin(io, 1, &disks[1]);
    }
    if (twins[0] != TWIN_GOOD && twins[1] != TWIN_GOOD)
        return explain_none(io, twins);

    uint32_t best = twins[0] == TWIN_GOOD ? 0 : 1;
    if (best == 0 && twins[1] == TWIN_GOOD) {
        if (memcmp(disks[0].uuid, disks[1].uuid, sizeof disks[0].uuid) != 0)
            twins[1] = TWIN_DAMAGED; /* left by an earlier image */
        else if (le64_get(&disks[1].commit) > le64_get(&disks[0].commit))
            best = 1;
    }
    const uint32_t version = le32_get(&disks[best].version);
    if (version != FORMAT_VERSION) {
        report(&io->reporter, "format version %" PRIu32 " is not this program's %d; upgrade phfs",
               version, FORMAT_VERSION);
        return -EPROTONOSUPPORT;
    }
    decode(out, &disks[best]);
    out->weaker = best == 0 && twins[1] != TWIN_GOOD ? 1 : 0;
    return 0;
}

int superblock_write(struct io *io, struct superblock *super)
{
    struct disk_superblock disk;
    super->commit++;
    encode(&disk, super);
    int error = 0;
    const uint64_t flushes = io->flushes;
    for (uint32_t i = 0; error == 0 && i < 2; i++) {
        ASSERT(io->flushes >= flushes + i); /* D5 */
        error = io_write(io, &disk, sizeof disk, superblock_offset(super->weaker ^ i));
        if (error == 0)
            error = io_flush(io);
    }
    super->weaker = 0;
    return error;
}
