#include "tools/lab/experiments/experiments.h"

#include <stdlib.h>

#include "tools/lab/apparatus/convert.h"

int lab_read_keys(struct lab *lab, const char *path, const struct reporter *reporter)
{
    int error = keys_read(&lab->keys, path, reporter);
    if (error < 0)
        return error;
    keys_shuffle(&lab->keys, &lab->random);
    error = convert_distinct(&lab->keys, &lab->random, &lab->integers, &lab->integer_count);
    if (error < 0)
        report(reporter, "%s", error_text(error));
    return error;
}

bool lab_has_keys(struct lab *lab, uint32_t count)
{
    lab->short_of_keys |= lab->integer_count < count;
    return lab->integer_count >= count;
}

void lab_release(struct lab *lab)
{
    keys_release(&lab->keys);
    free(lab->integers);
}
