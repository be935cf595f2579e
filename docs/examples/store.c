/* store IMAGE: loads a new store, changes it in one batch, and reads it back. */
#include <stdio.h>
#include <string.h>

#include <phfs/store.h>

static int load_squares(struct phfs_store *store)
{
    struct phfs_store_load *load;
    int error = phfs_store_load_begin(store, NULL, &load);
    for (int n = 999; error == 0 && n >= 0; n--) {
        char key[16];
        char value[16];
        snprintf(key, sizeof key, "%03d", n);
        snprintf(value, sizeof value, "%d", n * n);
        error = phfs_store_load_put(load, key, strlen(key), value, strlen(value));
    }
    if (error == 0)
        return phfs_store_load_finish(load);
    phfs_store_load_abort(load);
    return error;
}

static int change(struct phfs_store *store)
{
    struct phfs_store_batch *batch;
    int error = phfs_store_batch_create(store, &batch);
    if (error == 0) {
        phfs_store_batch_put(batch, "012", 3, "a gross", 7);
        phfs_store_batch_delete(batch, "011", 3);
        error = phfs_store_batch_apply(batch);
    }
    phfs_store_batch_destroy(batch);
    return error;
}

static int print(void *out, const void *key, size_t key_length, const void *value, size_t length)
{
    fprintf(out, "%.*s: %.*s\n", (int)key_length, (const char *)key, (int)length,
            (const char *)value);
    return 0;
}

int main(int argc, char **argv)
{
    if (argc != 2)
        return 2;
    struct phfs_store *store;
    char value[16];
    size_t length;
    int error = phfs_store_create(argv[1], NULL, &store);
    if (error == 0)
        error = load_squares(store);
    if (error == 0)
        error = change(store);
    if (error == 0)
        error = phfs_store_scan(store, "010", 3, "014", 3, print, stdout);
    if (error == 0)
        error = phfs_store_get(store, "999", 3, value, sizeof value, &length);
    if (error == 0)
        print(stdout, "999", 3, value, length);
    const int closed = phfs_store_close(store);
    if (error < 0 || closed < 0)
        fprintf(stderr, "%s: %s\n", argv[1], strerror(error < 0 ? -error : -closed));
    return error < 0 || closed < 0;
}
