/* Checks and repairs the two copies of the shelf. */
#include <inttypes.h>
#include <stdlib.h>

#include "fs/check/mender.h"

static void note_copy(struct checker *checker, enum check_problem problem, uint32_t copy)
{
    const struct store_blob *blob = &checker->shelf.copies[copy];
    struct noted_problem *noted =
        checker_note(checker, problem, 0, NULL, "%" PRIu32 " bytes at offset %" PRIu64,
                     blob->length, blob->offset);
    noted->offset = blob->offset;
    noted->length = blob->length;
}

static int compare_copies(struct checker *checker, struct slice right)
{
    uint8_t *bytes = malloc(right.length);
    int result = bytes != NULL ? 0 : -ENOMEM;
    for (uint32_t i = 0; result == 0 && i < SHELF_COPIES; i++) {
        result = store_read_blob(checker->store, &checker->shelf.copies[i], 0,
                                 (uint32_t)right.length, bytes);
        if (result == -EIO || (result == 0 && !slice_equal(slice_of(bytes, right.length), right))) {
            note_copy(checker, CHECK_BAD_DICTIONARY_COPY, i);
            result = 0;
        }
    }
    free(bytes);
    return result;
}

void pass_dictionaries(struct checker *checker)
{
    struct writer right = {0};
    int result = dictionaries_create(0, &checker->dictionaries);
    if (result == 0)
        result = shelf_load(checker->store, checker->dictionaries, &checker->shelf);
    if (result == 0)
        result = shelf_encode(&checker->shelf, checker->dictionaries, &right);
    if (result == 0 && right.length > 0)
        result = compare_copies(checker, writer_slice(&right));
    if (result == 0 && shelf_is_lost(&checker->shelf))
        note_copy(checker, CHECK_LOST_DICTIONARIES, 0);
    writer_release(&right);
    checker->error = first_error(checker->error, result);
}

void mender_rewrite_shelf(struct mender *mender, uint32_t copy)
{
    struct shelf *shelf = &mender->checker->shelf;
    struct writer bytes = {0};
    int result = shelf_encode(shelf, mender->checker->dictionaries, &bytes);
    if (result == 0)
        result = shelf_write_copy(shelf, copy, writer_slice(&bytes), 0, mender->batch);
    /* On a full image, a copy that lies close to the other is better than none. */
    if (result == -ENOSPC)
        result = store_batch_write_blob(mender->batch, writer_slice(&bytes), &shelf->copies[copy]);
    shelf_set_registers(shelf, mender->batch);
    writer_release(&bytes);
    mender_ok(mender, result);
    mender_commit(mender);
}

void mend_dictionary_copy(struct mender *mender, const struct noted_problem *noted)
{
    for (uint32_t i = 0; i < SHELF_COPIES; i++)
        if (mender->checker->shelf.copies[i].offset == noted->offset)
            mender_rewrite_shelf(mender, i);
}

/* The next round finds the files that needed them. */
void mend_lost_dictionaries(struct mender *mender, const struct noted_problem *noted)
{
    (void)noted;
    shelf_set_registers(&(struct shelf){0}, mender->batch);
}
