/* SQLite: a table without row ids, prepared statements, a WAL for batches and none for loading. */
#include <err.h>
#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "tests/bench/programs/kv.h"

enum {
    CACHE_BYTES = 96 << 20, /* phfs's cache and pending changes together */
};

const bool kv_loads_sorted = true;

static sqlite3 *database;
static sqlite3_stmt *statement;

static void expect(int result, int expected)
{
    if (result != expected)
        errx(EXIT_FAILURE, "%s", sqlite3_errmsg(database));
}

static void execute(const char *sql)
{
    expect(sqlite3_exec(database, sql, NULL, NULL, NULL), SQLITE_OK);
}

void kv_open(enum kv_use use, uint64_t room)
{
    const bool writes = use == KV_INSERT || use == KV_LOAD;
    char cache[64];
    snprintf(cache, sizeof cache, "PRAGMA cache_size = -%llu",
             (unsigned long long)(use == KV_WARM ? room : CACHE_BYTES) >> 10);
    expect(sqlite3_open("store", &database), SQLITE_OK);
    execute(cache);
    execute("PRAGMA locking_mode = EXCLUSIVE; PRAGMA synchronous = OFF");
    if (writes) {
        execute(use == KV_LOAD ? "PRAGMA journal_mode = OFF" : "PRAGMA journal_mode = WAL");
        execute("CREATE TABLE records (key BLOB PRIMARY KEY, value BLOB) WITHOUT ROWID");
    }
    execute("BEGIN");
    const char *sql =
        writes ? "INSERT INTO records VALUES (?, ?)" : "SELECT value FROM records WHERE key = ?";
    expect(sqlite3_prepare_v2(database, sql, -1, &statement, NULL), SQLITE_OK);
}

void kv_put(const struct record *record)
{
    sqlite3_bind_blob(statement, 1, record->key, NAME_BYTES, SQLITE_STATIC);
    sqlite3_bind_blob(statement, 2, record->value, VALUE_BYTES, SQLITE_STATIC);
    expect(sqlite3_step(statement), SQLITE_DONE);
    sqlite3_reset(statement);
}

void kv_commit(void)
{
    execute("COMMIT; BEGIN");
}

bool kv_holds(const struct record *record)
{
    sqlite3_bind_blob(statement, 1, record->key, NAME_BYTES, SQLITE_STATIC);
    expect(sqlite3_step(statement), SQLITE_ROW);
    const bool equal = sqlite3_column_bytes(statement, 0) == VALUE_BYTES &&
                       memcmp(sqlite3_column_blob(statement, 0), record->value, VALUE_BYTES) == 0;
    sqlite3_reset(statement);
    return equal;
}

void kv_close(void)
{
    sqlite3_finalize(statement);
    execute("COMMIT");
    expect(sqlite3_close(database), SQLITE_OK);
}
