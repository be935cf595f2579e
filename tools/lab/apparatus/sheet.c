#include "tools/lab/apparatus/sheet.h"

#include <stdarg.h>
#include <stdlib.h>

static uint32_t width_of(const struct sheet *sheet)
{
    uint32_t width = 0;
    while (width < SHEET_COLUMNS && sheet->columns[width] != NULL)
        width++;
    return width;
}

void sheet_compare(struct sheet *sheet, const char *at, const char *source)
{
    *sheet = (struct sheet){
        source, {at, "published", "computed", "measured", "95% band"}, .drawn = NULL};
}

void sheet_add(struct sheet *sheet, const double *cells, const char *format, ...)
{
    if (array_reserve(&sheet->rows, &sheet->capacity, sheet->count + 1, sizeof(struct row)) < 0) {
        sheet->failed = true;
        return;
    }
    struct row *row = &sheet->rows[sheet->count++];
    memcpy(row->cells, cells, width_of(sheet) * sizeof *cells);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(row->label, sizeof row->label, format, arguments);
    va_end(arguments);
}

void sheet_print(const struct sheet *sheet, FILE *out)
{
    int margin = 0;
    for (size_t i = 0; i < sheet->count; i++)
        margin = (int)max_u64((uint64_t)margin, strlen(sheet->rows[i].label));
    fprintf(out, "%*s", margin, "");
    for (uint32_t i = 0; i < width_of(sheet); i++)
        fprintf(out, " %11s", sheet->columns[i]);
    for (size_t i = 0; i < sheet->count; i++) {
        const struct row *row = &sheet->rows[i];
        fprintf(out, "\n%-*s", margin, row->label);
        for (const double *cell = row->cells; cell < row->cells + width_of(sheet); cell++) {
            if (isnan(*cell))
                fprintf(out, " %11s", "-");
            else
                fprintf(out, " %11.*f", *cell == floor(*cell) ? 0 : 4, *cell);
        }
    }
    fputc('\n', out);
    if (sheet->source != NULL)
        fprintf(out, "\nPublished: %s.\n", sheet->source);
}

void sheet_print_csv(const struct sheet *sheet, FILE *out)
{
    fputs("series", out);
    for (uint32_t i = 0; i < width_of(sheet); i++)
        fprintf(out, ",%s", sheet->columns[i]);
    for (size_t i = 0; i < sheet->count; i++) {
        const struct row *row = &sheet->rows[i];
        fprintf(out, "\n\"%s\"", row->label);
        for (const double *cell = row->cells; cell < row->cells + width_of(sheet); cell++) {
            fputc(',', out);
            if (!isnan(*cell))
                fprintf(out, "%.8g", *cell);
        }
    }
    fputc('\n', out);
}

void sheet_release(struct sheet *sheet)
{
    free(sheet->rows);
    *sheet = (struct sheet){0};
}
