/* Rows as people and programs read them: an aligned table, YAML, or JSON. */
#pragma once

#include "ctl/show/listing.h"

/* Set `columns`. A row is kept as one string of cells, so that 100,000 of them stay small. */
struct text_table {
	const struct column *columns;
	char **lines;
	size_t count, capacity;
};

void print_table_add(struct text_table *table, const json_t *row);
/* Prints the table and empties it. */
void print_table(struct text_table *table, bool sorted, FILE *out);

#define AMOUNT_WIDTH 5

struct amount_text {
	char text[24];
};

/* In at most AMOUNT_WIDTH characters: "9999", "10.0k", "123M". It lives as addr_text() does. */
#define amount_text(amount) (amount_format(amount).text)

struct amount_text amount_format(uint64_t amount);

void print_yaml(json_t *object, FILE *out);
/* Prints {"NAME": {...}}, and takes over the object. */
void print_named_json(const char *name, json_t *object, FILE *out);

/* Prints {"NAME": [...]} as its rows come, one a line. Set `name` and `out`. */
struct json_list {
	const char *name;
	FILE *out;
	size_t count;
};

void print_list_add(struct json_list *list, const json_t *row);
void print_list_end(struct json_list *list);
