/* RocksDB: Bloom filters of 10 bits, no compression of the random values, ingestion for loading. */
#include <err.h>
#include <rocksdb/c.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "tests/bench/programs/kv.h"

enum {
    BLOOM_BITS = 10,
    CACHE_BYTES = 32 << 20,
};

const bool kv_loads_sorted = true;

static const char *const loaded_file = "loaded.sst";
static rocksdb_t *database;
static rocksdb_readoptions_t *reading;
static rocksdb_writeoptions_t *writing;
static rocksdb_writebatch_t *batch;
static rocksdb_sstfilewriter_t *loader;
static char *failure;

static void check(void)
{
    if (failure != NULL)
        errx(EXIT_FAILURE, "%s", failure);
}

void kv_open(enum kv_use use, uint64_t room)
{
    rocksdb_block_based_table_options_t *table = rocksdb_block_based_options_create();
    rocksdb_block_based_options_set_filter_policy(
        table, rocksdb_filterpolicy_create_bloom_full(BLOOM_BITS));
    rocksdb_block_based_options_set_block_cache(
        table, rocksdb_cache_create_lru(use == KV_WARM ? room : CACHE_BYTES));
    rocksdb_options_t *options = rocksdb_options_create();
    rocksdb_options_set_block_based_table_factory(options, table);
    rocksdb_options_set_create_if_missing(options, 1);
    rocksdb_options_set_compression(options, rocksdb_no_compression);
    rocksdb_options_set_level_compaction_dynamic_level_bytes(options, 1);
    rocksdb_options_increase_parallelism(options, (int)sysconf(_SC_NPROCESSORS_ONLN));
    database = use == KV_COLD || use == KV_WARM
                   ? rocksdb_open_for_read_only(options, "store", 0, &failure)
                   : rocksdb_open(options, "store", &failure);
    check();
    reading = rocksdb_readoptions_create();
    writing = rocksdb_writeoptions_create();
    batch = rocksdb_writebatch_create();
    if (use == KV_LOAD) {
        loader = rocksdb_sstfilewriter_create(rocksdb_envoptions_create(), options);
        rocksdb_sstfilewriter_open(loader, loaded_file, &failure);
        check();
    }
}

void kv_put(const struct record *record)
{
    if (loader != NULL)
        rocksdb_sstfilewriter_put(loader, record->key, NAME_BYTES, record->value, VALUE_BYTES,
                                  &failure);
    else
        rocksdb_writebatch_put(batch, record->key, NAME_BYTES, record->value, VALUE_BYTES);
    check();
}

void kv_commit(void)
{
    rocksdb_write(database, writing, batch, &failure);
    check();
    rocksdb_writebatch_clear(batch);
}

bool kv_holds(const struct record *record)
{
    rocksdb_pinnableslice_t *found =
        rocksdb_get_pinned(database, reading, record->key, NAME_BYTES, &failure);
    check();
    if (found == NULL)
        return false;
    size_t length = 0;
    const char *value = rocksdb_pinnableslice_value(found, &length);
    const bool equal = length == VALUE_BYTES && memcmp(value, record->value, VALUE_BYTES) == 0;
    rocksdb_pinnableslice_destroy(found);
    return equal;
}

void kv_close(void)
{
    if (loader != NULL) {
        rocksdb_sstfilewriter_finish(loader, &failure);
        check();
        rocksdb_ingestexternalfileoptions_t *how = rocksdb_ingestexternalfileoptions_create();
        rocksdb_ingestexternalfileoptions_set_move_files(how, 1);
        rocksdb_ingest_external_file(database, &loaded_file, 1, how, &failure);
        check();
    }
    rocksdb_close(database);
}
