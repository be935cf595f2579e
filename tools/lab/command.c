#include "tools/lab/command.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

#include "tools/arguments/arguments.h"
#include "tools/output/message.h"

enum {
    CSV,
    SVG,
    SEED,
    KEYS,
    RUNS,
    RECORDS,
    TRIALS,
    OPTIONS,
};

static const struct lab_option {
    struct verb_flag flag;
    uint32_t needs;
    const char *preset;
    uint32_t least;
    uint32_t most; /* 0 if it is no number */
} options[OPTIONS] = {
    [CSV] = {{"csv", 0, NULL, "print CSV instead of a table"}, 0, NULL, 0, 0},
    [SVG] = {{"svg", 0, "FILE", "also draw the figure, with gnuplot"}, TAKES_SVG, NULL, 0, 0},
    [SEED] = {{"seed", 0, "N", "for all random choices; 1"}, TAKES_SEED, "1", 0, UINT32_MAX},
    [KEYS] = {{"keys", 0, "FILE|DIR", "one key a line, or names; /usr/share/dict/words"},
              TAKES_KEYS,
              "/usr/share/dict/words",
              0,
              0},
    [RUNS] = {{"runs", 0, "N", "behind each measurement; 500"}, TAKES_RUNS, "500", 1, 10000000},
    [RECORDS] = {{"records", 0, "N", "to insert, if there are that many keys; 1000000"},
                 TAKES_ENGINE,
                 "1000000",
                 100,
                 20000000},
    [TRIALS] = {{"trials", 0, "N", "the engine's, for each size of a group; 1 to 256"},
                TAKES_ENGINE,
                NULL,
                1,
                256},
};

struct experiment_request {
    const struct command *command;
    const char *values[OPTIONS];
    uint32_t numbers[OPTIONS];
};

static bool takes(const struct command *command, uint32_t option)
{
    return (options[option].needs & ~command->takes) == 0;
}

static bool parse_request(const struct arguments *arguments, struct experiment_request *out)
{
    *out = (struct experiment_request){.command = arguments->context};
    for (uint32_t i = 0, flag = 0; i < OPTIONS; i++) {
        const struct lab_option *option = &options[i];
        if (!takes(out->command, i))
            continue;
        const char *given = arguments->flags[flag++];
        const char *text = out->values[i] = given != NULL ? given : option->preset;
        uint64_t number = 0;
        if (text != NULL && option->most > 0 &&
            (!parse_count(text, option->most, &number) || number < option->least)) {
            complain(NULL, "--%s: '%s' is not a number from %" PRIu32 " to %" PRIu32,
                     option->flag.name, text, option->least, option->most);
            return false;
        }
        out->numbers[i] = (uint32_t)number;
    }
    return true;
}

static void complain_about(void *object, const char *line)
{
    complain(object, "%s", line);
}

static int perform(const struct experiment_request *request, struct lab *lab, struct sheet *sheet)
{
    const char *keys = request->values[KEYS];
    int error = 0;
    if (keys != NULL &&
        (error = lab_read_keys(lab, keys, &(struct reporter){complain_about, (void *)keys})) < 0)
        return error;
    error = request->command->experiment(lab, sheet);
    if (error < 0 || sheet->failed) {
        complain(request->command->name, "%s", error_text(first_error(error, -ENOMEM)));
        return first_error(error, -ENOMEM);
    }
    if (lab->short_of_keys)
        complain(keys, "has %" PRIu32 " distinct keys, too few for %s; give more",
                 lab->integer_count, sheet->count > 0 ? "some rows" : "this experiment");
    return sheet->count > 0 ? 0 : -ENODATA;
}

static int run(const struct arguments *arguments)
{
    struct experiment_request request;
    if (!parse_request(arguments, &request))
        return EXIT_USAGE;
    struct lab lab = {
        .random.seed = request.numbers[SEED],
        .runs = request.numbers[RUNS],
        .records = request.numbers[RECORDS],
        .trials = request.numbers[TRIALS],
    };
    struct sheet sheet = {0};
    const char *figure = request.values[SVG];
    int error = perform(&request, &lab, &sheet);
    if (error == 0)
        (request.values[CSV] != NULL ? sheet_print_csv : sheet_print)(&sheet, stdout);
    if (error == 0 && figure != NULL)
        error = sheet_draw(&sheet, figure, &(struct reporter){complain_about, (void *)figure});
    sheet_release(&sheet);
    lab_release(&lab);
    return error < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}

int command_run(const struct command *command, int count, char **words)
{
    struct verb verb = {
        .name = command->name,
        .summary = command->summary,
        .run = run,
        .usage_status = EXIT_USAGE,
        .context = command,
    };
    for (uint32_t i = 0, flag = 0; i < OPTIONS; i++)
        if (takes(command, i))
            verb.flags[flag++] = options[i].flag;
    return verb_run(&verb, count, words);
}
