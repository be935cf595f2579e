#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

#include "fs/fuse/control.h"
#include "tools/phfs/image.h"
#include "tools/phfs/json.h"
#include "tools/phfs/message.h"
#include "tools/phfs/mount_table.h"
#include "tools/phfs/text.h"
#include "tools/phfs/verbs.h"

enum {
    JSON,
};

struct description {
    struct control_status status;
    bool mounted;
    char uuid[37];
    double load_factor;
};

static void complain_of_mount(const char *name, int error)
{
    if (error == -ENOTTY)
        complain(name, "is a directory that is not on phfs; give an image or a mount point");
    else if (error == -ENOTCONN)
        complain(name, "is a mount whose daemon is dead; run 'phfs umount' on it");
    else
        complain(name, "its daemon is of another version; mount it again");
}

/* A writer keeps its image to itself, so a mounted image is described by its daemon. */
static int gather(const char *name, struct description *out)
{
    const int error = control_ask(name, &out->status);
    if (error == -ENOTTY || error == -ENOTCONN || error == -EPROTO) {
        complain_of_mount(name, error);
        return error;
    }
    struct mount_entry mount;
    out->mounted = error == 0 || (mount_table_find_image(name, &mount) == 0 && !mount.read_only &&
                                  control_ask(mount.directory, &out->status) == 0);
    struct image image = {.name = name};
    return out->mounted ? 0 : image_inspect(&image, &out->status.stats);
}

static void derive(struct description *description)
{
    const struct store_stats *store = &description->status.stats.store;
    char *next = description->uuid;
    for (size_t i = 0; i < sizeof store->uuid; i++)
        next += sprintf(next, "%s%02x", i >= 4 && i <= 10 && i % 2 == 0 ? "-" : "", store->uuid[i]);
    if (store->pages > 0)
        description->load_factor =
            (double)store->record_bytes / ((double)store->pages * store->page_size);
}

static void show_json(const struct description *description)
{
    const struct volume_stats *stats = &description->status.stats;
    struct json json = {0};
    json_open(&json, NULL, '{');
    json_integer(&json, "format_version", stats->store.format_version);
    json_string(&json, "label", stats->store.label);
    json_string(&json, "uuid", description->uuid);
    json_integer(&json, "page_size", stats->store.page_size);
    json_fraction(&json, "load_factor", description->load_factor);
    json_bool(&json, "mounted", description->mounted);
    if (description->mounted) {
        json_bool(&json, "read_only", stats->store.read_only);
        json_integer(&json, "pid", (uint64_t)description->status.daemon_pid);
    } else {
        json_bool(&json, "clean", stats->store.was_clean);
    }
    for (const struct control_counter *it = control_counters(); it->name != NULL; it++) {
        if (description->mounted || !it->live)
            json_integer(&json, it->name, control_counter_value(it, stats));
    }
    json_close(&json, '}');
}

static void show_count(const char *name, uint64_t value)
{
    printf("%-16s%" PRIu64 "\n", name, value);
}

static void show_size(const char *name, uint64_t value)
{
    printf("%-16s%s\n", name, text_of_size(value).text);
}

static const char *state_of(const struct description *description)
{
    const struct store_stats *store = &description->status.stats.store;
    if (description->mounted)
        return store->read_only ? "mounted read-only" : "mounted";
    return store->was_clean ? "clean" : "not closed; the next mount recovers it";
}

static void show_text(const struct description *description)
{
    const struct volume_stats *stats = &description->status.stats;
    const struct store_stats *store = &stats->store;
    if (store->label[0] != '\0') {
        printf("%-16s", "label");
        text_escape(stdout, slice_of_string(store->label), false);
        putchar('\n');
    }
    printf("%-16s%s\n%-16s%s\n", "uuid", description->uuid, "state", state_of(description));
    show_count("format version", store->format_version);
    show_count("files", stats->files);
    show_count("directories", stats->directories);
    printf("%-16s%" PRIu64 " of %s, %.1f%% full\n", "pages", store->pages,
           text_of_size(store->page_size).text, 100 * description->load_factor);
    show_count("groups", store->groups);
    show_size("header in RAM", store->header_bytes);
    show_size("image size", store->image_bytes);
    show_size("free inside", store->free_bytes);
    if (store->size_limit != 0)
        show_size("size limit", store->size_limit);
    if (!description->mounted)
        return;
    show_size("pending", store->pending_bytes);
    show_count("lookups", stats->lookups);
    show_count("device reads", store->device_reads);
    show_count("device writes", store->device_writes);
    show_count("rehashes", store->rehashes);
}

static int run(const struct arguments *arguments)
{
    struct description description = {0};
    if (gather(arguments->operands[0], &description) < 0)
        return EXIT_FAILURE;
    derive(&description);
    if (arguments->flags[JSON] != NULL)
        show_json(&description);
    else
        show_text(&description);
    return EXIT_SUCCESS;
}

const struct verb info_verb = {
    .name = "info",
    .summary = "Describe an image or a live mount",
    .operands = {"IMAGE|DIR"},
    .flags = {[JSON] = {"json", 0, NULL, "print every figure, as one JSON object"}},
    .run = run,
    .usage_status = EXIT_USAGE,
};
