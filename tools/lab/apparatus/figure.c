/* Draws a comparison: computed values as lines, measured as dots, and published as squares. */
#include <errno.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tools/lab/apparatus/sheet.h"

static bool in_series(const struct row *row, const struct row *first)
{
    return strcmp(row->label, first->label) == 0;
}

static bool starts_series(const struct sheet *sheet, const struct row *row)
{
    for (const struct row *earlier = sheet->rows; earlier < row; earlier++)
        if (in_series(earlier, row))
            return false;
    return strstr(row->label, sheet->drawn) != NULL;
}

/* Returns a bit for each column that has a value. */
static uint32_t write_data(FILE *script, const struct sheet *sheet, size_t first)
{
    uint32_t present = 0;
    fprintf(script, "$s%zu << END\n", first);
    for (const struct row *row = sheet->rows; row < sheet->rows + sheet->count; row++) {
        for (uint32_t i = AT; i <= BAND && in_series(row, &sheet->rows[first]); i++) {
            fprintf(script, i < BAND ? "%g " : "%g\n", row->cells[i]);
            present |= isnan(row->cells[i]) ? 0 : 1U << i;
        }
    }
    fputs("END\n", script);
    return present;
}

static void write_series(FILE *script, const struct sheet *sheet, size_t first, uint32_t colour)
{
    static const char *const styles[] = {
        [PUBLISHED] = "1:2 with points pt 4",
        [COMPUTED] = "1:3 with lines lw 2",
        [MEASURED] = "1:4 with points pt 7 ps 0.6",
        [BAND] = "1:($3-$5):($3+$5) with filledcurves fs transparent solid 0.1 noborder",
    };
    const uint32_t present = write_data(script, sheet, first);
    const char *title = sheet->rows[first].label;
    for (uint32_t i = BAND; i >= PUBLISHED; i--) {
        if ((present >> i & 1) == 0)
            continue;
        fprintf(script, "plots = plots . '$s%zu using %s lc %u title \"%s\", '\n", first, styles[i],
                colour, i == COMPUTED ? title : "");
    }
}

static void write_script(FILE *script, const struct sheet *sheet)
{
    fprintf(script,
            "set terminal svg size 800,520 noenhanced background 'white'\n"
            "set title 'Lines are computed, dots measured, squares published'\n"
            "set key below\nset grid\nset xlabel '%s'\nset ylabel '%s'\n%splots = ''\n",
            sheet->columns[AT], sheet->drawn_axis, sheet->logarithmic ? "set logscale x 2\n" : "");
    uint32_t colour = 0;
    for (size_t i = 0; i < sheet->count; i++)
        if (starts_series(sheet, &sheet->rows[i]))
            write_series(script, sheet, i, ++colour);
    fputs("eval 'plot ' . plots\n", script);
}

/* Returns gnuplot's wait status, or a negative errno value. */
static int run_gnuplot(int input, int output)
{
    posix_spawn_file_actions_t actions;
    int result = -posix_spawn_file_actions_init(&actions);
    if (result < 0)
        return result;
    pid_t child = 0;
    result = -posix_spawn_file_actions_adddup2(&actions, input, STDIN_FILENO);
    if (result == 0)
        result = -posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO);
    if (result == 0)
        result =
            -posix_spawnp(&child, "gnuplot", &actions, NULL, (char *[]){"gnuplot", NULL}, environ);
    if (result == 0 && waitpid(child, &result, 0) < 0)
        result = -errno;
    posix_spawn_file_actions_destroy(&actions);
    return result;
}

static int save(FILE *picture, const char *path)
{
    FILE *out = fopen(path, "we");
    if (out == NULL)
        return -errno;
    rewind(picture);
    for (int byte; (byte = getc(picture)) != EOF;)
        putc(byte, out);
    const bool failed = ferror(out) != 0;
    return fclose(out) != 0 || failed ? -errno : 0;
}

/* The picture goes through a temporary file, so that a failure leaves `path` as it was. */
int sheet_draw(const struct sheet *sheet, const char *path, const struct reporter *reporter)
{
    FILE *script = tmpfile();
    FILE *picture = script != NULL ? tmpfile() : NULL;
    int result = -EIO;
    if (picture == NULL) {
        report(reporter, "cannot make a temporary file: %s", error_text(-errno));
    } else {
        write_script(script, sheet);
        result = fseek(script, 0, SEEK_SET) == 0 && lseek(fileno(script), 0, SEEK_SET) == 0
                     ? run_gnuplot(fileno(script), fileno(picture))
                     : -errno;
        if (result != 0)
            report(reporter, "gnuplot did not draw it: %s; is gnuplot-nox installed?",
                   result < 0 ? error_text(result) : "it failed");
        else if ((result = save(picture, path)) < 0)
            report(reporter, "cannot write: %s", error_text(result));
        fclose(picture);
    }
    if (script != NULL)
        fclose(script);
    return result > 0 ? -EIO : result;
}
