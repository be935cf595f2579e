/* Checks, decides and mends, round after round, until a check finds nothing. */
#include <stdlib.h>

#include "engine/maintain/repair.h"
#include "fs/check/mender.h"

enum {
    ROUNDS_MAX = 16 /* a round for each stage, and more for what a repair uncovers */
};

static_assert(CHECK_PROBLEMS <= 64, "a set of problems must fit an integer");

/* The problems of one inode that earlier rounds have reported. */
struct told {
    struct ino_link link;
    uint64_t problems;
};

struct volume_repair {
    struct device *device;
    const struct repair_options *options;
    struct repair_outcome *outcome;
    struct ino_table told;
    uint32_t round;
    bool agreed[2]; /* by whether data is lost */
};

static uint64_t bit_of(enum check_problem problem)
{
    return UINT64_C(1) << problem;
}

/* After the first round, what loses nothing is only the repair's own unfinished work. */
static bool is_news(const struct volume_repair *repair, const struct noted_problem *noted)
{
    const struct told *told = (const struct told *)ino_table_find(&repair->told, noted->ino);
    return repair->round == 0 || (check_describe(noted->problem)->loses_data &&
                                  (told == NULL || (told->problems & bit_of(noted->problem)) == 0));
}

static int remember(struct volume_repair *repair, const struct noted_problem *noted)
{
    struct told *told = (struct told *)ino_table_find(&repair->told, noted->ino);
    if (told == NULL) {
        told = calloc(1, sizeof *told);
        if (told == NULL)
            return -ENOMEM;
        told->link.ino = noted->ino;
        if (ino_table_insert(&repair->told, &told->link) < 0) {
            free(told);
            return -ENOMEM;
        }
    }
    told->problems |= bit_of(noted->problem);
    return 0;
}

static int tell(struct volume_repair *repair, const struct checker *checker)
{
    for (size_t i = 0; i < checker->summary.problems; i++) {
        const struct noted_problem *noted = &checker->problems[i];
        if (!is_news(repair, noted))
            continue;
        checker_deliver(checker, noted);
        repair->outcome->found++;
        repair->outcome->loses_data |= check_describe(noted->problem)->loses_data;
    }
    int result = 0;
    for (size_t i = 0; result == 0 && i < checker->summary.problems; i++)
        result = remember(repair, &checker->problems[i]);
    return result;
}

/* The one place that decides whether a problem may be repaired. */
static bool may_repair(struct volume_repair *repair, enum check_problem problem)
{
    const struct repair_options *options = repair->options;
    const bool loses_data = check_describe(problem)->loses_data;
    if (options->mode != REPAIR_ASKING)
        return options->mode == REPAIR_ALL || (options->mode == REPAIR_LOSSLESS && !loses_data);
    /* One question covers all that has been reported. */
    if (!repair->agreed[loses_data] &&
        options->ask(options->check.context, repair->outcome->loses_data))
        repair->agreed[false] = repair->agreed[repair->outcome->loses_data] = true;
    return repair->agreed[loses_data];
}

/* Space that is both used and free must not meet a writer, so the store's repair goes first. */
static enum stage first_stage(const struct volume_repair *repair, const struct checker *checker)
{
    enum stage first = STAGE_SPACE;
    for (size_t i = 0; i < checker->summary.problems; i++) {
        const enum stage stage = problem_row(checker->problems[i].problem)->stage;
        if (stage == STAGE_SPACE && repair->round == 0)
            return STAGE_STORE;
        first = stage < first ? stage : first;
    }
    return first;
}

static int mend(const struct volume_repair *repair, struct checker *checker)
{
    struct store_options options = check_store_options(&repair->options->check);
    /* The image stays marked from the first loss until the mark is the only problem left. */
    bool marked = false;
    for (size_t i = 0; i < checker->summary.problems; i++)
        marked |= checker->problems[i].problem == CHECK_UNFINISHED_REPAIR;
    const bool ends = marked && checker->summary.problems == 1;
    options.repairing = !ends && (marked || repair->outcome->loses_data);
    const enum stage stage = ends ? STAGE_STORE : first_stage(repair, checker);
    int result =
        stage == STAGE_STORE ? 0 : mend_stage(repair->device, repair->options, checker, stage);
    if (result == 0) /* M3 */
        result = store_repair(repair->device, &options, checker_list_blobs, checker);
    return result;
}

/* Returns 1 if another round must follow. */
static int judge(struct volume_repair *repair, struct checker *checker)
{
    struct repair_outcome *outcome = repair->outcome;
    outcome->last = checker->summary;
    if (checker->summary.problems == 0) {
        outcome->status = repair->round == 0 ? REPAIR_CLEAN : REPAIR_DONE;
        return 0;
    }
    outcome->status = REPAIR_DAMAGE_LEFT;
    int result = tell(repair, checker);
    for (size_t i = 0; result == 0 && !outcome->declined && i < checker->summary.problems; i++)
        outcome->declined = !may_repair(repair, checker->problems[i].problem);
    if (result == 0 && !outcome->declined && repair->round < ROUNDS_MAX)
        result = first_error(mend(repair, checker), 1);
    if (result < 0)
        report(&repair->options->check.store.reporter, "cannot finish the repair: %s",
               error_text(result));
    return result;
}

int repair_volume(struct device *device, const struct repair_options *options,
                  struct repair_outcome *out)
{
    struct volume_repair repair = {.device = device, .options = options, .outcome = out};
    int result = 1;
    *out = (struct repair_outcome){.status = REPAIR_COULD_NOT_RUN};
    for (; result > 0; repair.round++) {
        struct checker checker;
        result = checker_run(&checker, device, &options->check);
        if (result == 0)
            result = judge(&repair, &checker);
        checker_release(&checker);
    }
    ino_table_clear(&repair.told, free);
    return result;
}
