/* trace DIR STREAM STEPS makes the calls; trace DIR only describes the tree. See trace.h. */
#include "tests/posix/trace.h"

#include <err.h>
#include <grp.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

bool one_in(struct trace *trace, uint64_t odds)
{
    return rng_below(&trace->rng, odds) == 0;
}

static char *append_name(struct trace *trace, char *end)
{
    static const char *const names[] = {"a", "b", "c", "d", "\xff\x01 \\"};
    if (!one_in(trace, 25))
        return stpcpy(end, ONE_OF(trace, names));
    const size_t length = rng_between(&trace->rng, 255, 256);
    memset(end, 'n', length);
    end[length] = '\0';
    return end + length;
}

static bool is_directory(const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 && S_ISDIR(status.st_mode);
}

struct path any_path(struct trace *trace)
{
    struct path path;
    char *end = append_name(trace, path.text);
    for (uint32_t depth = 1; depth < 3; depth++) {
        if (is_directory(path.text) ? one_in(trace, 4) : !one_in(trace, 30))
            break;
        end = append_name(trace, stpcpy(end, "/"));
    }
    if (one_in(trace, 40))
        stpcpy(end, "/");
    return path;
}

struct path likely_path(struct trace *trace)
{
    struct stat status;
    struct path path = any_path(trace);
    while (lstat(path.text, &status) != 0 && !one_in(trace, 10))
        path = any_path(trace);
    return path;
}

int any_file(struct trace *trace)
{
    return ONE_OF(trace, trace->files);
}

mode_t any_mode(struct trace *trace)
{
    static const mode_t usual[] = {0777, 0777, 01777, 02777, 06777, 02767, 06666, 0775, 0755};
    return one_in(trace, 4) ? (mode_t)rng_below(&trace->rng, 010000) : ONE_OF(trace, usual);
}

/* Root half of the time, or else a user who may be in one more group than its own. */
static void change_user(struct trace *trace)
{
    const mode_t masks[] = {0, 0, 002, 022, 077, (mode_t)rng_below(&trace->rng, 01000)};
    const mode_t mask = ONE_OF(trace, masks);
    umask(mask);
    printf("umask %o\n", mask);
    if (!trace->privileged)
        return;
    const uid_t id = one_in(trace, 2) ? 0 : TRACE_USER + rng_below(&trace->rng, 3);
    const gid_t other = one_in(trace, 2) ? id : TRACE_USER + rng_below(&trace->rng, 3);
    if (seteuid(0) != 0 || setgroups(1, &other) != 0 || setegid(id) != 0 || seteuid(id) != 0)
        err(EXIT_FAILURE, "becoming user %u", id);
    printf("user %u, also in group %u\n", id, other);
}

/* Draws in proportion to the weights, in one pass. */
static const struct call *any_call(struct trace *trace)
{
    static const struct call *const tables[] = {name_calls, attribute_calls, content_calls,
                                                mapping_calls, NULL};
    const struct call *chosen = name_calls;
    uint32_t total = 0;
    for (size_t i = 0; tables[i] != NULL; i++) {
        for (const struct call *call = tables[i]; call->weight > 0; call++) {
            total += call->weight;
            if (rng_below(&trace->rng, total) < call->weight)
                chosen = call;
        }
    }
    return chosen;
}

static void run(uint64_t stream, uint64_t steps)
{
    struct trace trace = {.rng = rng_start("trace", stream), .privileged = geteuid() == 0};
    memset(trace.files, -1, sizeof trace.files);
    for (uint64_t step = 0; step < steps; step++) {
        if (step % 8 == 0)
            change_user(&trace);
        any_call(&trace)->run(&trace);
    }
    for (size_t i = 0; i < TRACE_FILES; i++) {
        show_file(trace.files[i]);
        show_contents(trace.files[i]);
    }
    if (trace.privileged && seteuid(0) != 0)
        err(EXIT_FAILURE, "becoming root");
}

int main(int argc, char **argv)
{
    if ((argc != 2 && argc != 4) || chdir(argv[1]) != 0)
        errx(EXIT_FAILURE, "give a directory, and to change it a stream and a number of steps");
    if (argc == 4)
        run(strtoull(argv[2], NULL, 0), strtoull(argv[3], NULL, 0));
    show_tree(".");
    return fflush(stdout) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
