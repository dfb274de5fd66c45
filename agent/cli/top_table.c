#include "cli/top_table.h"

#include <string.h>

#include "cli/glyphs.h"
#include "cli/print.h"
#include "cli/terminal.h"
#include "datapath/monitor/rates.h"

enum cell_kind {
	CELL_TEXT,    /* it may lose its end */
	CELL_ADDRESS, /* it may lose its start */
	CELL_AMOUNT,
	CELL_GRAPH,
};

/* The optional ones appear from the left, while there is room. */
static const struct top_column {
	const char *heading, *field;
	enum cell_kind kind;
	bool is_optional;
} columns[] = {
	{"NAME", "name", CELL_TEXT, false},
	{"GROUP", "group", CELL_ADDRESS, false},
	{"SOURCE", "source", CELL_ADDRESS, true},
	{"STATE", "state", CELL_TEXT, false},
	{"BIT/S", "bits_per_second", CELL_AMOUNT, false},
	{"PKT/S", "packets_per_second", CELL_AMOUNT, true},
	{"LAST MINUTE", "graph", CELL_GRAPH, false},
	{"LOST", "lost", CELL_AMOUNT, false},
	{"DOUBLED", "doubled", CELL_AMOUNT, true},
	{"VIEWERS", "viewers", CELL_AMOUNT, false},
	{"FORWARDER", "forwarder", CELL_ADDRESS, false},
};

struct cell {
	char text[64];
};

static struct cell make_cell(const struct top_column *column, const json_t *row)
{
	const json_t *value = json_object_get(row, column->field);
	struct cell cell;

	snprintf(cell.text, sizeof(cell.text), "%s",
		 !row					? column->heading
		 : json_is_integer(value)		? amount_text(json_integer_value(value))
		 : json_is_string(value)		? json_string_value(value)
		 : strcmp(column->field, "source") == 0 ? "*"
							: "-");
	return cell;
}

static size_t natural_width(const struct top_column *column, const json_t *rows)
{
	size_t width = column->kind == CELL_GRAPH ? RATE_GRAPH_COLUMNS : strlen(column->heading);

	if (column->kind == CELL_AMOUNT) /* so that the table stays still as they change */
		return MAX(width, AMOUNT_WIDTH);
	for (size_t i = 0; i < json_array_size(rows); i++) {
		struct cell cell = make_cell(column, json_array_get(rows, i));

		width = MAX(width, glyphs_width(cell.text, strlen(cell.text)));
	}
	return width;
}

/* Takes a character from the widest text or address. False if all are down to their headings. */
static bool narrow(size_t *widths)
{
	size_t widest = 0, most = 0;

	for (size_t i = 0; i < ARRAY_SIZE(columns); i++) {
		size_t least = strlen(columns[i].heading);

		if (columns[i].kind <= CELL_ADDRESS && widths[i] > least && widths[i] > most) {
			widest = i;
			most = widths[i];
		}
	}
	widths[widest] -= most != 0;
	return most;
}

/* A column that is left out gets the width 0. */
static void fit(const json_t *rows, size_t room, size_t *widths)
{
	size_t used = 0;

	room++; /* the last column needs no space after it */
	for (size_t i = 0; i < ARRAY_SIZE(columns); i++) {
		widths[i] = columns[i].is_optional ? 0 : natural_width(&columns[i], rows);
		used += widths[i] + !columns[i].is_optional;
	}
	for (size_t i = 0; i < ARRAY_SIZE(columns); i++) {
		size_t width = columns[i].is_optional ? natural_width(&columns[i], rows) : 0;

		if (width && used + width + 1 <= room) {
			widths[i] = width;
			used += width + 1;
		}
	}
	while (used > room && narrow(widths))
		used--;
}

/* To the scale of its own highest column. Only a second with no packet is blank. */
static void print_graph(const json_t *graph, bool takes_utf8, FILE *out)
{
	static const char *const blocks[] = {" ", "▁", "▂", "▃", "▄", "▅", "▆", "▇"};
	static const char plain[] = " ._-:=*#";
	const size_t top = ARRAY_SIZE(blocks) - 1;
	double highest = 1;

	for (size_t i = 0; i < RATE_GRAPH_COLUMNS; i++)
		highest = MAX(highest, json_number_value(json_array_get(graph, i)));
	for (size_t i = 0; i < RATE_GRAPH_COLUMNS; i++) {
		double rate = json_number_value(json_array_get(graph, i));
		size_t level = rate > 0 ? MIN(1 + (size_t)(rate / highest * (double)top), top) : 0;

		if (takes_utf8)
			fputs(blocks[level], out);
		else
			fputc(plain[level], out);
	}
}

static void print_fitted(const char *text, enum cell_kind kind, size_t width, FILE *out)
{
	size_t length = strlen(text);
	bool is_cut = glyphs_width(text, length) > width;

	if (is_cut && kind == CELL_ADDRESS) {
		fprintf(out, "~%s", text + length - width + 1);
		return;
	}
	if (is_cut)
		length = glyphs_fit(text, width - 1);

	int padding = (int)(width - is_cut - glyphs_width(text, length));

	if (kind == CELL_AMOUNT)
		fprintf(out, "%*s%s", padding, "", text);
	else
		fprintf(out, "%.*s%s%*s", (int)length, text, is_cut ? "~" : "", padding, "");
}

/* With no row, the headings. */
static void print_row(const json_t *row, const size_t *widths, struct top_style style, FILE *out)
{
	bool is_troubled = json_is_true(json_object_get(row, "is_troubled"));

	if (style.is_live)
		fprintf(out, TERMINAL_CLEAR_LINE "%s",
			!row	      ? TERMINAL_INVERSE
			: is_troubled ? TERMINAL_BOLD
				      : "");
	for (size_t i = 0; i < ARRAY_SIZE(columns); i++) {
		if (i && widths[i])
			fputc(' ', out);
		if (row && columns[i].kind == CELL_GRAPH)
			print_graph(json_object_get(row, columns[i].field), style.takes_utf8, out);
		else if (widths[i])
			print_fitted(make_cell(&columns[i], row).text, columns[i].kind, widths[i],
				     out);
	}
	fputs(style.is_live ? TERMINAL_PLAIN "\n" : "\n", out);
}

void top_table_print(const json_t *rows, struct top_style style, FILE *out)
{
	size_t widths[ARRAY_SIZE(columns)];

	fit(rows, style.width, widths);
	print_row(NULL, widths, style, out);
	for (size_t i = 0; i < json_array_size(rows); i++)
		print_row(json_array_get(rows, i), widths, style, out);
}
