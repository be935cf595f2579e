#include "engine/store/identity.h"

#include "engine/store/state.h"

static uint64_t digest_of(struct store *store)
{
    const struct superblock *super = &store->opening.super;
    const uint64_t facts[] = {super->snapshot.checksum, super->deltas.checksum, super->records,
                              super->record_bytes, super->image_size, super->log_nonce,
                              /* Recovery adds changes that no commit has counted. */
                              journal_usage(store->core.journal).put_bytes};
    uint64_t encoded[sizeof facts / sizeof *facts + STORE_REGISTERS];
    for (uint32_t i = 0; i < STORE_REGISTERS; i++)
        encoded[i] = htole64(store_register(store, i));
    for (size_t i = 0; i < sizeof facts / sizeof *facts; i++)
        encoded[STORE_REGISTERS + i] = htole64(facts[i]);
    return store_hash(store, slice_of(encoded, sizeof encoded));
}

struct store_identity store_identity(struct store *store)
{
    struct store_identity identity = {.commit = htole64(store->opening.super.commit),
                                      .digest = htole64(digest_of(store))};
    memcpy(identity.uuid, store->opening.super.uuid, sizeof identity.uuid);
    return identity;
}

void store_distinguish(struct store *store, uint64_t digest)
{
    store->distinction = digest;
}
