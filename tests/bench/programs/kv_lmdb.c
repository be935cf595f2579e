/* LMDB: a writable map, MDB_APPEND for loading, one read transaction, no readahead when cold. */
#include <err.h>
#include <lmdb.h>
#include <stdlib.h>
#include <string.h>

#include "tests/bench/programs/kv.h"

const bool kv_loads_sorted = true;

static MDB_env *environment;
static MDB_txn *transaction;
static MDB_dbi table;
static unsigned put_flags;

static void check(int error)
{
    if (error != 0)
        errx(EXIT_FAILURE, "%s", mdb_strerror(error));
}

void kv_open(enum kv_use use, uint64_t room)
{
    static const unsigned flags[] = {
        [KV_INSERT] = MDB_NOSYNC | MDB_WRITEMAP,
        [KV_LOAD] = MDB_NOSYNC | MDB_WRITEMAP,
        [KV_COLD] = MDB_RDONLY | MDB_NORDAHEAD,
        [KV_WARM] = MDB_RDONLY,
    };
    put_flags = use == KV_LOAD ? MDB_APPEND : 0;
    check(mdb_env_create(&environment));
    check(mdb_env_set_mapsize(environment, room));
    check(mdb_env_open(environment, ".", flags[use], 0644));
    check(mdb_txn_begin(environment, NULL, flags[use] & MDB_RDONLY, &transaction));
    check(mdb_dbi_open(transaction, NULL, 0, &table));
}

void kv_put(const struct record *record)
{
    MDB_val key = {NAME_BYTES, (void *)record->key};
    MDB_val value = {VALUE_BYTES, (void *)record->value};
    check(mdb_put(transaction, table, &key, &value, put_flags));
}

void kv_commit(void)
{
    check(mdb_txn_commit(transaction));
    check(mdb_txn_begin(environment, NULL, 0, &transaction));
}

bool kv_holds(const struct record *record)
{
    MDB_val key = {NAME_BYTES, (void *)record->key};
    MDB_val value;
    check(mdb_get(transaction, table, &key, &value));
    return value.mv_size == VALUE_BYTES && memcmp(value.mv_data, record->value, VALUE_BYTES) == 0;
}

void kv_close(void)
{
    check(mdb_txn_commit(transaction));
    mdb_env_close(environment);
}
