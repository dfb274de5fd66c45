#include "cli/print.h"

#include <ctype.h>
#include <string.h>

#include "base/memory.h"
#include "cli/glyphs.h"
#include "config/text.h"

#define COLUMNS_MAX 16
/* The reserved priorities, near 2^32, are only recognisable in hexadecimal. */
#define PRIORITY_HEX_FROM 0xffff0000

static void print_span(double seconds, FILE *out)
{
	unsigned long whole = (unsigned long)seconds;

	if (whole < 10)
		fprintf(out, "%.1fs", seconds);
	else if (whole < 60)
		fprintf(out, "%lus", whole);
	else if (whole < 3600)
		fprintf(out, "%lum%02lus", whole / 60, whole % 60);
	else if (whole < 86400)
		fprintf(out, "%luh%02lum", whole / 3600, whole / 60 % 60);
	else
		fprintf(out, "%lud%02luh", whole / 86400, whole / 3600 % 24);
}

struct amount_text amount_format(uint64_t amount)
{
	struct amount_text result;
	double scaled = (double)amount / 1000;
	const char *prefix = "kMGTPE";

	for (; scaled >= 999.5; prefix++)
		scaled /= 1000;
	if (amount < 10000)
		snprintf(result.text, sizeof(result.text), "%ju", (uintmax_t)amount);
	else
		snprintf(result.text, sizeof(result.text), "%.*f%c",
			 (scaled < 9.995) + (scaled < 99.95), scaled, *prefix);
	return result;
}

static void print_outputs(const json_t *outputs, FILE *out)
{
	for (size_t i = 0; i < json_array_size(outputs); i++) {
		const json_t *output = json_array_get(outputs, i);

		fprintf(out, "%s%s%s", i ? "," : "", row_text(output, "interface"),
			json_is_true(json_object_get(output, "forwarding")) ? "" : "(closed)");
	}
}

static void print_cell(const json_t *row, const char *field, FILE *out)
{
	const json_t *value = json_object_get(row, field);
	json_int_t number = json_integer_value(value);

	if (!strcmp(field, "state") && !strcmp(row_text(row, field), "observing"))
		fprintf(out, "observing (would be %s)", row_text(row, "would_be"));
	else if (json_is_string(value))
		fputs(json_string_value(value), out);
	else if (json_is_boolean(value))
		fputs(json_is_true(value) ? "yes" : "no", out);
	else if (json_array_size(value))
		print_outputs(value, out);
	else if (!json_is_number(value))
		fputs(strcmp(field, "source") == 0 ? "*" : "-", out);
	else if (text_ends_with(field, "_seconds"))
		print_span(json_number_value(value), out);
	else if (text_ends_with(field, "_per_second"))
		fputs(amount_text(number), out);
	else if (text_ends_with(field, "_us"))
		fputs(duration_text(number * USEC), out);
	else if (text_ends_with(field, "priority") && number >= PRIORITY_HEX_FROM)
		fprintf(out, "0x%llx", number);
	else
		fprintf(out, "%lld", number);
}

/* Each cell ends with a tab. With no row, the cells are the headings. */
static char *make_line(const struct column *columns, const json_t *row)
{
	char *line = NULL;
	size_t size;
	FILE *out = open_memstream(&line, &size);

	if (!out)
		return xstrdup("");
	for (; columns->heading; columns++) {
		if (row)
			print_cell(row, columns->field, out);
		else
			fputs(columns->heading, out);
		fputc('\t', out);
	}
	fclose(out);
	return line;
}

void print_table_add(struct text_table *table, const json_t *row)
{
	if (table->count == table->capacity) {
		table->capacity = 2 * table->capacity + 64;
		table->lines = xreallocarray(table->lines, table->capacity, sizeof(*table->lines));
	}
	table->lines[table->count++] = make_line(table->columns, row);
}

static void measure(const char *line, size_t widths[COLUMNS_MAX])
{
	for (size_t i = 0; *line && i < COLUMNS_MAX; i++) {
		size_t length = strcspn(line, "\t");

		widths[i] = MAX(widths[i], glyphs_width(line, length));
		line += length + 1;
	}
}

static void print_line(char *line, const size_t widths[COLUMNS_MAX], FILE *out)
{
	char *rest = line;

	for (size_t i = 0; *rest && i < COLUMNS_MAX; i++) {
		const char *cell = strsep(&rest, "\t");
		size_t padding = *rest ? widths[i] + 2 - glyphs_width(cell, strlen(cell)) : 0;

		fprintf(out, "%s%*s", cell, (int)padding, "");
	}
	fputc('\n', out);
	free(line);
}

/* Digits count as numbers, so that 10.0.0.9 comes before 10.0.0.10. */
static int compare_lines(const void *a, const void *b)
{
	return strverscmp(*(char *const *)a, *(char *const *)b);
}

void print_table(struct text_table *table, bool sorted, FILE *out)
{
	char *headings = make_line(table->columns, NULL);
	size_t widths[COLUMNS_MAX] = {0};

	if (sorted && table->count)
		qsort(table->lines, table->count, sizeof(*table->lines), compare_lines);
	measure(headings, widths);
	for (size_t i = 0; i < table->count; i++)
		measure(table->lines[i], widths);
	print_line(headings, widths, out);
	for (size_t i = 0; i < table->count; i++)
		print_line(table->lines[i], widths, out);
	free(table->lines);
	*table = (struct text_table){.columns = table->columns};
}

static void print_yaml_string(const char *text, FILE *out)
{
	bool plain = (isalnum((unsigned char)*text) || *text == '/') &&
		     !text_ends_with(text, ":") && strcasecmp(text, "null") != 0;

	for (const char *c = text; *c; c++)
		plain &= isalnum((unsigned char)*c) || strchr("./_-:*", *c);
	if (plain) {
		fputs(text, out);
		return;
	}

	json_t *quoted = json_string(text);

	json_dumpf(quoted, out, JSON_ENCODE_ANY);
	json_decref(quoted);
}

static void print_yaml_inline(json_t *value, FILE *out)
{
	const char *separator = "", *key;
	json_t *item;
	size_t index;

	if (json_is_string(value)) {
		print_yaml_string(json_string_value(value), out);
	} else if (json_is_array(value)) {
		fputc('[', out);
		json_array_foreach(value, index, item) {
			fputs(index ? ", " : "", out);
			print_yaml_inline(item, out);
		}
		fputc(']', out);
	} else if (json_is_object(value)) {
		fputc('{', out);
		json_object_foreach(value, key, item) {
			fprintf(out, "%s%s: ", separator, key);
			print_yaml_inline(item, out);
			separator = ", ";
		}
		fputc('}', out);
	} else {
		json_dumpf(value, out, ROW_FORMAT | JSON_ENCODE_ANY);
	}
}

static void print_yaml_block(json_t *object, int indent, FILE *out)
{
	const char *key;
	json_t *value, *item;
	size_t index;

	json_object_foreach(object, key, value) {
		fprintf(out, "%*s", indent, "");
		print_yaml_string(key, out);
		if (json_object_size(value)) {
			fputs(":\n", out);
			print_yaml_block(value, indent + 2, out);
		} else if (json_is_object(json_array_get(value, 0))) {
			fputs(":\n", out);
			json_array_foreach(value, index, item) {
				fprintf(out, "%*s- ", indent + 2, "");
				print_yaml_inline(item, out);
				fputc('\n', out);
			}
		} else {
			fputs(": ", out);
			print_yaml_inline(value, out);
			fputc('\n', out);
		}
	}
}

void print_yaml(json_t *object, FILE *out)
{
	print_yaml_block(object, 0, out);
}

void print_named_json(const char *name, json_t *object, FILE *out)
{
	json_t *whole = json_pack("{so}", name, object);

	json_dumpf(whole, out, ROW_FORMAT | JSON_INDENT(2));
	fputc('\n', out);
	json_decref(whole);
}

void print_list_add(struct json_list *list, const json_t *row)
{
	if (list->count++)
		fputs(",\n  ", list->out);
	else
		fprintf(list->out, "{\"%s\": [\n  ", list->name);
	json_dumpf(row, list->out, ROW_FORMAT);
}

void print_list_end(struct json_list *list)
{
	if (list->count)
		fputs("\n]}\n", list->out);
	else
		fprintf(list->out, "{\"%s\": []}\n", list->name);
}
