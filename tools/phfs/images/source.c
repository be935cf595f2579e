#include "tools/phfs/images/source.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "fs/transfer/image/bulk_sink.h"
#include "fs/transfer/relay.h"

enum {
    PART_FAILED = 1 /* as a whole, and that has been told */
};

struct source_part {
    const char *name;
    enum origin_kind kind;
    enum relay_pace pace;
    bool refused;
    struct origin *origin; /* if it has stayed open since it was checked */
};

int source_add(struct source *source, const char *name)
{
    if (source->count > 0 && strcmp(source->parts[source->count - 1].name, name) == 0)
        return 0;
    const int error =
        array_reserve(&source->parts, &source->capacity, source->count + 1, sizeof *source->parts);
    if (error < 0)
        complain(NULL, "out of memory");
    else
        source->parts[source->count++] = (struct source_part){.name = name};
    return error;
}

size_t source_count_of(const struct source *source, const char *name)
{
    size_t count = 0;
    for (size_t i = 0; i < source->count; i++)
        count += strcmp(source->parts[i].name, name) == 0;
    return count;
}

/* One writer may feed several pipes in turn, so a later one is not opened before its own. */
static int check_part(struct source *source, struct source_part *part)
{
    part->kind = origin_kind_of(part->name);
    if (part->kind == ORIGIN_STREAM && part != source->parts)
        return 0;
    const int error =
        origin_open(part->name, &source->reading, &source->report.listener, &part->origin);
    part->refused = error < 0;
    if (error < 0 || source->count == 1 || part->kind == ORIGIN_STREAM)
        return error;
    if (part->kind != ORIGIN_DIRECTORY)
        part->pace = origin_is_costly(part->origin) ? RELAY_FAR_AHEAD : RELAY_AHEAD;
    origin_close(part->origin);
    part->origin = NULL;
    return 0;
}

int source_open(struct source *source, const char *image)
{
    source->label = origin_label_of(source->parts[0].name);
    source->name = source->count == 1 ? source->label.text : "the sources";
    source->image = image;
    source->reading.filter = selection_filter(source->selection);
    transfer_report_start(&source->report, "loading");
    source->report.forgives = source->keeps_going;
    for (size_t i = 0; i < source->count; i++) {
        if (origin_is(source->parts[i].name, image)) {
            complain(origin_label_of(source->parts[i].name).text,
                     "is the image itself; give the image another name");
            return -EINVAL;
        }
    }
    size_t refused = 0;
    for (size_t i = 0; i < source->count; i++) {
        const int error = check_part(source, &source->parts[i]);
        if (error < 0 && error != -EBADMSG) {
            complain(source->parts[i].name, "cannot read it: %s", error_text(error));
            return error;
        }
        refused += error < 0;
    }
    return refused == source->count ? -ECANCELED : transfer_report_end(&source->report, 0);
}

static enum relay_pace pace_of(void *context, size_t index)
{
    return ((const struct source *)context)->parts[index].pace;
}

static int send_part(void *context, size_t index, const struct transfer_listener *listener,
                     struct sink *sink)
{
    const struct source *source = context;
    struct source_part *part = &source->parts[index];
    if (part->refused)
        return PART_FAILED;
    int error = part->origin == NULL
                    ? origin_open(part->name, &source->reading, listener, &part->origin)
                    : 0;
    if (error == 0)
        error = origin_send(part->origin, sink);
    origin_close(part->origin);
    part->origin = NULL;
    return error == -EBADMSG ? PART_FAILED : error;
}

static int send_next(struct source *source, const struct source_part *part, struct relay *relay,
                     struct sink *sink)
{
    struct transfer_report *report = &source->report;
    const struct device_label label = origin_label_of(part->name);
    const bool is_directory = part->kind == ORIGIN_DIRECTORY;
    report->root = is_directory ? part->name : NULL;
    report->origin =
        !is_directory && (source->count > 1 || part->kind == ORIGIN_IMAGE) ? label.text : NULL;
    const int result = relay_send_next(relay, &report->listener, sink);
    report->root = report->origin = NULL;
    return result == PART_FAILED && report->problems == 0 ? -EBADMSG : result;
}

int source_send(struct source *source, struct sink *sink)
{
    struct walk_options *walk = &source->reading.walk;
    struct stat image;
    if (stat(source->image, &image) == 0 && S_ISREG(image.st_mode)) {
        walk->skip_filesystem = image.st_dev;
        walk->skip_ino = image.st_ino;
    }
    bulk_sink_set_owner(sink, source->owner);
    struct relay *relay = NULL;
    int result = relay_create(&(struct relay_sources){source->count, pace_of, send_part, source},
                              walk->directory, &relay);
    for (size_t i = 0; result == 0 && i < source->count; i++) {
        result = send_next(source, &source->parts[i], relay, sink);
        if (result == PART_FAILED && source->keeps_going)
            result = 0;
        else if (result == PART_FAILED && i + 1 < source->count)
            complain(origin_label_of(source->parts[i + 1].name).text,
                     "is not loaded, nor is any later source; --keep-going would load them");
    }
    relay_destroy(relay);
    if (result == 0)
        result = selection_check(source->selection, &source->report.listener);
    /* What the sink finds in the end can be traced to a source only if there is no other. */
    if (source->count == 1 && source->parts[0].kind == ORIGIN_DIRECTORY)
        source->report.root = source->parts[0].name;
    return transfer_report_end(&source->report, first_error(result, 0));
}

void source_close(struct source *source)
{
    for (size_t i = 0; i < source->count; i++)
        origin_close(source->parts[i].origin);
    free(source->parts);
    selection_destroy(source->selection);
}
